"""What a site's history says about its site file: clock, units, orientation, gaps, clipping."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, MINUTE, iso_day
from dayahead.facts import BESIDE_METER, GRID, LOAD, METER
from dayahead.kinds import kind_of
from dayahead.kinds.pv.sun import sun_vector
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.quality.weather import HIGH_SUN_W_M2
from dayahead.site import Site
from dayahead.slots.behind_meter import exported
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.survey import LISTED_SPANS, runs_of

MOST_DAYS = 1100
# A day's ends are where output crosses this share of its peak.
_ENDS_SHARE = 0.01
# A tail has under this share of the peak, and makes the day this much longer than the sun's.
_TAIL_SHARE, _LONGER_THAN_DAYLIGHT = 0.05, 15 * MINUTE
# The brightest hours' clear-sky index is within these. A few days may all be dull.
LEAST_INDEX, LEAST_INDEX_IN_DAYS, MOST_INDEX = 0.55, 0.35, 1.6
TOLERATED_SHIFT = 40 * MINUTE
FEWEST_DAYS = 10
# Export plainly passes a cap by the first factor, and output that may feed a load by the second.
OVER_CAP, OVER_CAP_AND_LOAD = 1.05, 1.1


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    problem: bool = False


@dataclass(frozen=True)
class DayGrid:
    """Days by slots of local standard time, which a clock change doesn't move."""

    days: IntArray
    times: IntArray
    values: FloatArray
    step: int

    @property
    def middles(self) -> FloatArray:
        return np.add(self.times, self.step / 2)


def day_grid(site: Site, series: Series) -> DayGrid:
    timeline = site.timeline
    step = series.fitting_step
    metered = series.days(timeline)
    days = np.arange(next(day for day in metered if day > metered[-1] - MOST_DAYS), metered[-1] + 1)
    year = date.fromordinal(metered[-1]).year
    offset = min(
        datetime(year, month, 1, tzinfo=UTC).timestamp()
        - datetime(year, month, 1, tzinfo=timeline.zone).timestamp()
        for month in (1, 7)
    )
    start = ((days[0] - date(1970, 1, 1).toordinal()) * DAY - int(offset)) // step * step
    times = start + step * np.arange(len(days) * DAY // step)
    return DayGrid(
        days,
        times.reshape(len(days), -1),
        series.measured(times, step).reshape(len(days), -1),
        step,
    )


def noon_offsets(site: Site, grid: DayGrid) -> FloatArray:
    """For each bright day, how long after solar noon the middle of its output comes; else NaN.

    Dawn and dusk light is diffuse, so the middle between them hardly depends on the panels.
    """
    _, _, up, _ = sun_vector(grid.middles, site.site.latitude or 0, site.site.longitude or 0)
    values, angles = (
        np.nan_to_num(grid.values),
        2 * np.pi * (grid.times % DAY + grid.step / 2) / DAY,
    )
    peaks = values.max(axis=1, keepdims=True)
    # Soft at the ends, so that an hour's mean places dawn within the hour.
    lit = np.clip(values / np.maximum(4 * _ENDS_SHARE * peaks, 1e-12), 0, 1)
    noon = np.angle((up * np.exp(1j * angles)).sum(axis=1))
    turns = np.exp(1j * (angles - noon[:, None]))
    # A battery's faint tail after dusk makes the day longer, which a wrong clock doesn't.
    higher = np.clip(values / np.maximum(_TAIL_SHARE * peaks, 1e-12) - 1, 0, 1)
    offsets, above_tail = (
        np.angle((each * turns).sum(axis=1)) * DAY / (2 * np.pi) for each in (lit, higher)
    )
    has_tail = (lit.sum(axis=1) - (up > 0).sum(axis=1)) * grid.step > _LONGER_THAN_DAYLIGHT
    offsets = np.where(has_tail, above_tail, offsets)
    whole = lit.sum(axis=1) > 0.75 * (up > 0).sum(axis=1)
    usable = whole & (peaks[:, 0] > 0.4 * np.quantile(peaks, 0.9)) & (up < 0).any(axis=1)
    return np.where(usable, offsets, np.nan)


def clock_findings(site: Site, grid: DayGrid, what: str = "Output") -> Iterator[Finding]:
    offsets = noon_offsets(site, grid)
    keys = "history." if what == "Output" else "that file's own "
    days, offsets = grid.days[np.isfinite(offsets)], offsets[np.isfinite(offsets)]
    if not len(days):
        yield Finding("clock", f"{what} has no whole, bright day to judge the clock by.")
        return
    spans = _steady_spans(offsets)
    shifts = [float(np.median(offsets[span])) for span in spans]
    if len(spans) > 1:
        jumps = ", ".join(
            f"{(after - before) / HOUR:+.1f} h near {iso_day(days[span.start])}"
            for span, before, after in [*zip(spans[1:], shifts, shifts[1:], strict=False)][:4]
        )
        advice = f"If these are clock changes, {keys}timezone is wrong about summer time."
        yield Finding("clock", f"{what} shifts against solar noon: {jumps}. {advice}", True)
    elif abs(shifts[0]) > TOLERATED_SHIFT:
        side = "after" if shifts[0] > 0 else "before"
        advice = (
            f'Check {keys}timezone, the sign of site.longitude, and whether {keys}stamps is "end".'
        )
        yield Finding(
            "clock",
            f"{what} is centred {abs(shifts[0]) / HOUR:.1f} h {side} solar noon: a wrong zone or "
            f"clock. {advice}",
            True,
        )
    else:
        late = shifts[0] > 20 * MINUTE and grid.step >= 30 * MINUTE
        hint = f' If stamps mark the ends of intervals, set {keys}stamps = "end".' * late
        yield Finding(
            "clock", f"{what} is centred {round(shifts[0] / MINUTE):+d} min from solar noon.{hint}"
        )


def _steady_spans(offsets: FloatArray, start: int = 0) -> list[slice]:
    """Cut, again and again, where the days before and after differ most."""
    reach = FEWEST_DAYS
    places = np.arange(reach, len(offsets) - reach + 1)
    if len(places):
        before, after = (
            np.array([offsets[at + first : at + first + reach] for at in places])
            for first in (-reach, 0)
        )
        # Nearly all of one side must lie beyond nearly all of the other.
        (low, middle, high), (later_low, later_middle, later_high) = (
            np.quantile(s, [0.2, 0.5, 0.8], axis=1) for s in (before, after)
        )
        gap = np.maximum(later_low - high, low - later_high)
        jumps = (gap > 25 * MINUTE) & (np.abs(later_middle - middle) > TOLERATED_SHIFT)
        if jumps.any():
            cut = int(places[(np.abs(after.mean(axis=1) - before.mean(axis=1)) * jumps).argmax()])
            return _steady_spans(offsets[:cut], start) + _steady_spans(offsets[cut:], start + cut)
    return [slice(start, start + len(offsets))]


def irradiance_finding(site: Site, grid: DayGrid, what: str) -> Iterator[Finding]:
    clear = kind_of(site).physics.clear_sky("ghi", grid.times.ravel())
    assert clear is not None
    high = (clear > HIGH_SUN_W_M2) & np.isfinite(values := grid.values.ravel())
    if not high.any():
        return
    index = float(np.quantile(values[high] / clear[high], 0.98))
    said = f"{what} reaches {index:.0%} of the clear sky's."
    least = LEAST_INDEX if len(grid.days) >= 2 * FEWEST_DAYS else LEAST_INDEX_IN_DAYS
    if least <= index <= MOST_INDEX:
        yield Finding("units", said)
        return
    advice = "Put its unit in the header, as in ghi (W/m2), or ghi (Wh/m2) for each interval's sum."
    yield Finding("units", f"{said} {advice}", True)


def size_finding(site: Site, meter: Series) -> Finding:
    capacity, peak = site.site.capacity_kw or 1, float(np.quantile(meter.values, 0.995))
    said = f"Output peaks at {peak:,.5g} kW, {peak / capacity:.0%} of capacity_kw."
    if 0.3 <= peak / capacity <= 1.2:
        return Finding("units", said)
    hours = meter.cadence / HOUR
    if peak > 100 * capacity or peak < 0.01 * capacity:
        advice = (
            f'Wrong units? Set history.meter_unit = "{"W" if peak > capacity else "MW"}", or '
            "correct capacity_kw."
        )
    elif 0 < hours < 1 and 0.5 <= peak / hours / capacity <= 1.2:
        advice = (
            "Wrong units? It looks like the energy of each interval: set history.meter_unit = "
            '"kWh".'
        )
    elif peak > capacity:
        advice = "If the plant has grown, raise site.capacity_kw. Else check history.meter_unit."
    else:
        advice = "Check capacity_kw, and the units: history.meter_unit."
    return Finding("units", f"{said} {advice}", True)


def export_limit_finding(site: Site, history: History) -> Finding | None:
    """Every reading above the cap is taken as held down, so a cap that is too low bends it all."""
    if (cap := site.site.export_limit_kw) is None:
        return None
    made, step = Output.as_read(site, history).made, site.timeline.step
    slots = made.times.astype(np.int64)
    means = {
        n: history.series[n].measured_at(slots, step)
        for n in (METER, *BESIDE_METER)
        if n in history.series and len(slots)
    }
    knows_load = bool({GRID, LOAD} & means.keys())
    if not (means and (cap or knows_load)):
        return None
    kw = exported(site, means, made.values)
    # A load that nobody meters may take a little of it.
    over = (
        kw > cap * (OVER_CAP if knows_load else OVER_CAP_AND_LOAD) + 0.02 * kind_of(site).capacity
    )
    days = np.unique(slots[over] // DAY, return_counts=True)[1] * step >= HOUR
    if days.sum() < max(0.03 * len(np.unique(slots // DAY)), 3):
        return Finding("export", f"Export keeps to export_limit_kw, {cap:,.5g} kW.")
    said = (
        f"Export passes export_limit_kw, {cap:,.5g} kW, on {days.sum()} days, and reaches "
        f"{np.quantile(kw[over], 0.95):,.5g} kW. Correct or remove that key"
    )
    load = ". If a load on site takes the rest, give load_kw or grid_kw" * (not knows_load)
    return Finding("export", f"{said}{load}.", True)


def gap_finding(site: Site, grid: DayGrid) -> Finding:
    wanted = np.ones(grid.values.shape, bool)
    if site.site.kind == "pv":
        wanted = (
            sun_vector(grid.middles, site.site.latitude or 0, site.site.longitude or 0)[2] > 0.1
        )
    known = np.flatnonzero(np.isfinite(grid.values))
    wanted.ravel()[: known[0]] = wanted.ravel()[known[-1] :] = False
    missing = np.isnan(grid.values) & wanted
    if not missing.any():
        return Finding("gaps", "None.")
    runs = runs_of(grid.days[missing.sum(axis=1) > 0.5 * wanted.sum(axis=1)])
    longest = ", ".join(f"{len(run)} from {iso_day(run[0])}" for run in runs[:LISTED_SPANS])
    share = missing.sum() / wanted.sum()
    said = f"{share:.1%} of {'daylight' if site.site.kind == 'pv' else 'the time'} is missing."
    return Finding(
        "gaps",
        said + (f" The longest gaps, in days: {longest}." if longest else ""),
        bool(share > 0.25),
    )


def clipping_finding(site: Site, grid: DayGrid) -> Finding:
    """A clear day has one highest moment. A limit holds it for hours, at one level on many days."""
    values = np.nan_to_num(grid.values)
    peaks = values.max(axis=1)
    ceiling = np.quantile(peaks, 0.95)
    held = (np.abs(values - ceiling) <= 0.004 * ceiling).sum(axis=1) >= max(
        2 * HOUR // grid.step, 3
    )
    if ceiling <= 0 or held.sum() < max(0.04 * len(peaks), 2):
        return Finding("clipping", "None found.")
    said = f"Output is clipped at {ceiling:,.5g} kW on {held.sum()} days."
    limit = (kind := kind_of(site)).limit * kind.capacity
    if abs(ceiling / limit - 1) < 0.03:
        return Finding("clipping", f"{said} That is the site's limit.")
    if abs(ceiling - (site.site.export_limit_kw or 0)) < 0.03 * ceiling:
        return Finding("clipping", f"{said} That is the export limit.")
    advice = f"Set site.limit_kw = {ceiling:.5g}, or export_limit_kw if the grid sets the limit."
    return Finding("clipping", f"{said} {advice}", True)
