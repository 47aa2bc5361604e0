"""Today and the days ahead, from a snapshot alone."""

from collections.abc import Iterator

import numpy as np

from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.daemon.snapshot import Snapshot
from dayahead.daemon.web.answers import Document, number, numbers
from dayahead.engine.forecast import Forecast
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.statement.ledger import Ledger

# The places of q10 and q90 among the percentiles.
LOW, HIGH = 9, 89
MOST_PERIODS = 12


def now_view(snapshot: Snapshot, forecast: Forecast) -> Document:
    """The meter's readings are of the export, so every curve beside them is too, but `possible`."""
    site, timeline = snapshot.site, snapshot.site.timeline
    days = range(forecast.today, forecast.today + timeline.days_ahead + 1)
    ledger = Ledger(site, lambda _: (), lambda day: snapshot.metered.get(day, {}))
    metered, cap_kw = [*map(ledger.metered, days)], site.site.export_limit_kw
    times, earlier = timeline.horizon(forecast.today), len(forecast.earlier_kw)

    def ahead(values: FloatArray, before: FloatArray | None = None) -> FloatArray:
        return np.append(np.full(earlier, np.nan) if before is None else before[:earlier], values)

    limit_kw = np.minimum(metered[0].limit_kw, np.inf if cap_kw is None else cap_kw)
    slots = {
        "meter": np.concatenate([each.export_kw(cap_kw) for each in metered]),
        "day_ahead": np.concatenate([snapshot.day_ahead_kw(day) for day in days]),
        "forecast": ahead(forecast.export.value_kw),
        "low": ahead(forecast.export.percentiles_kw[:, LOW]),
        "high": ahead(forecast.export.percentiles_kw[:, HIGH]),
        "possible": ahead(forecast.value_kw),
        "available": ahead(forecast.available, metered[0].available),
        "limit": ahead(forecast.limit_kw, limit_kw),
    }
    periods = (each for each in forecast.schedule.periods if each.end > forecast.issued)
    return {
        "site": site.site.id,
        "issued": iso_time(forecast.issued),
        "mode": forecast.mode,
        "unit": forecast.model.kind.unit,
        "step_minutes": site.forecast.step_minutes,
        "slots": {"time": [*map(iso_time, times)]} | {n: numbers(v) for n, v in slots.items()},
        "days": [*_days(forecast, slots)],
        "periods": [
            {"start": iso_time(each.start), "end": iso_time(each.end)}
            | each.told
            | {"basis": each.basis}
            for each in sorted(periods, key=lambda each: each.start)[:MOST_PERIODS]
        ],
    }


def _days(forecast: Forecast, slots: dict[str, FloatArray]) -> Iterator[Document]:
    timeline, start = forecast.site.timeline, 0
    hours = timeline.step / HOUR if forecast.model.kind.unit == "kW" else np.nan
    # As in the PLC's numbers, today's earlier slots are as measured, or else as modelled.
    whole = np.append(forecast.export.earlier_kw, forecast.export.value_kw)
    for lead in range(timeline.days_ahead + 1):
        day, coming = forecast.today + lead, forecast.day(lead)
        span = slice(start, start := start + len(timeline.slots(day)))
        kw, meter = whole[span], slots["meter"][span]
        withheld_kw = filled(slots["possible"][span] - slots["forecast"][span], 0).sum()
        # The band of a day's energy is known only for the whole plant, and a whole day.
        has_band = lead and not withheld_kw and hours == hours
        band = forecast.energy_percentiles_kwh(coming)[[LOW, HIGH]] if has_band else [np.nan] * 2
        yield {
            "date": iso_day(day),
            "slots": len(kw),
            "energy_kwh": number(kw.sum() * hours),
            "low_kwh": number(band[0]),
            "high_kwh": number(band[1]),
            "withheld_kwh": number(withheld_kw * hours),
            "day_ahead_kwh": number(slots["day_ahead"][span].sum() * hours),
            "metered_kwh": number(np.nansum(meter) * hours) if np.isfinite(meter).any() else None,
            "mean": number(kw.mean()),
            "lowest": number(kw.min()),
            "peak": number(kw.max()),
            "weather_coverage": forecast.weather_coverage(coming),
            "patterns": {name: round(odds, 3) for name, odds in forecast.patterns(lead).items()},
        }
