"""What a portfolio knows of its plants, and what stands in for one that has fallen silent."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import MINUTE
from dayahead.engine import Engine, Model
from dayahead.engine.forecast import LATE, SILENT
from dayahead.facts.reports import PlantDays, PlantForecast, PlantReport
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import FloatArray, IntArray, filled, ratio
from dayahead.numerics.quantiles import LEVELS, average_probabilities
from dayahead.portfolio.reports import forecast_report
from dayahead.quality.meter import HIGHEST_SHARE
from dayahead.site import Site
from dayahead.sums.dependence import Dependence, Errors
from dayahead.sums.total import on_other_slots

# A plant reports with each slot, so it is late once it has missed one, and this much more.
LEEWAY = 10 * MINUTE
# The correlation of two plants of one kind, until they have errors of the same days.
PRIOR_CORRELATION = 0.5


class PlantCurves(NamedTuple):
    """A plant on the portfolio's slots. All are NaN in the slots that it has not reported."""

    quantiles_kw: FloatArray
    available: FloatArray
    has_weather: FloatArray
    withheld_kw: FloatArray


def metered_sum(
    reports: Collection[PlantDays], step: int
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Slots, the sum of the plants' meters, and that of what their limits withheld.

    The sum is NaN unless every plant has a reading.
    """
    start = max(each.start for each in reports)
    end = min(each.start + each.step * len(each.export_kw) for each in reports)
    slots = np.arange(-(-start // step) * step, end, step)
    summed = np.zeros((len(slots), 2))
    for each in reports if len(slots) else ():
        both = np.column_stack([each.export_kw, each.withheld_kw])
        summed += on_other_slots(both, each.start, each.step, slots, step)
    return slots, summed[:, 0], summed[:, 1]


class Plants:
    """The last report of each sort from each plant. `kinds` are theirs, on the sum's slots."""

    def __init__(self, site: Site, kinds: Iterable[Kind]) -> None:
        self._timeline, self.sites = site.timeline, {each.site.id: each for each in site.plants}
        self.kinds = dict(zip(self.sites, kinds, strict=True))
        self.forecasts: dict[str, PlantForecast] = {}
        self.days: dict[str, PlantDays] = {}
        self._dependence: Dependence | None = None
        self._cold_starts: dict[str, PlantForecast] = {}

    def check(self, report: PlantReport) -> None:
        """Raise MessageError for one that can't be of the plant that the site file describes."""
        if report.plant not in self.sites:
            raise MessageError(f"it is of the site {report.plant!r:.70}, which is not in the sum")
        kw = report.quantiles_kw if isinstance(report, PlantForecast) else report.export_kw
        capacity_kw = self.kinds[report.plant].capacity
        if (np.abs(kw) > HIGHEST_SHARE * capacity_kw).any():
            raise MessageError(
                f"{report.plant} reports {np.nanmax(np.abs(kw)):,.6g} kW, but the portfolio's copy "
                f"of its site file has capacity_kw = {capacity_kw:g}"
            )

    def take(self, report: PlantReport, now: float | None = None) -> bool:
        """False if it is no news. It replaces a later one only if that lies in the future."""
        old = (self.forecasts if isinstance(report, PlantForecast) else self.days).get(report.plant)
        if old and (
            report.issued < old.issued <= (now or np.inf) + LEEWAY
            or old.model_dump_json() == report.model_dump_json()
        ):
            return False
        if isinstance(report, PlantForecast):
            self.forecasts[report.plant] = report
        else:
            self.days[report.plant], self._dependence = report, None
        return True

    def state(self, name: str, now: float) -> str:
        """Its mode while it reports; then `late`, until its last forecast no longer reaches."""
        if (last := self.forecasts.get(name)) is None:
            return SILENT
        if last.start + last.step * len(last.available) <= self._end(now):
            return SILENT
        return LATE if now - last.issued > 2 * last.step + LEEWAY else last.mode

    @property
    def dependence(self) -> Dependence:
        if self._dependence is None:
            kinds = np.array([each.site.kind for each in self.sites.values()])
            prior = PRIOR_CORRELATION * (kinds == kinds[:, None])
            self._dependence = Dependence.of([*map(self._errors, self.sites)], prior)
        return self._dependence

    def curves(self, today: int) -> list[PlantCurves]:
        """Each plant from the start of today to the horizon, with a stand-in where it is silent."""
        slots = self._timeline.horizon(today)
        told = {name: self._on_slots(self.forecasts.get(name), slots) for name in self.sites}
        return [
            PlantCurves(
                filled(own.quantiles_kw, self._stand_in(name, today, told)),
                filled(own.available, 1),
                filled(own.has_weather, 0),
                filled(own.withheld_kw, 0),
            )
            if np.isnan(own.available).any()
            else own
            for name, own in told.items()
        ]

    def _end(self, now: float) -> int:
        """The start of the horizon's last slot."""
        timeline = self._timeline
        return timeline.day_start(timeline.day_of(now) + timeline.days_ahead + 1) - timeline.step

    def _errors(self, name: str) -> Errors:
        if (days := self.days.get(name)) is None:
            return Errors(self.sites[name].timeline.step, {}, np.empty(0))
        return Errors(days.step, dict(zip(days.days, days.residuals, strict=True)), days.within)

    def _on_slots(self, report: PlantForecast | None, slots: IntArray) -> PlantCurves:
        table = np.full((len(slots), len(LEVELS) + 3), np.nan)
        if report:
            beside = report.available, report.has_weather, report.withheld_kw
            given = np.column_stack([report.quantiles_kw, *beside])
            table = on_other_slots(given, report.start, report.step, slots, self._timeline.step)
        return PlantCurves(table[:, :-3], *table[:, -3:].T)

    def _stand_in(self, name: str, today: int, told: dict[str, PlantCurves]) -> FloatArray:
        """An even mixture of its cold start, and of the sky that its kind's other plants expect."""
        site, slots = self.sites[name], self._timeline.horizon(today)
        kept = self._cold_starts.get(name)
        if kept is None or kept.start != site.timeline.day_start(today):
            (engine := Engine(site, Model.untrained(site))).jump(site.timeline.day_start(today))
            kept = self._cold_starts[name] = forecast_report(engine.forecast(lean=True))
        cold_kw = filled(self._on_slots(kept, slots).quantiles_kw, 0)
        expected_kw, clear_kw = np.zeros(cold_kw.shape), np.zeros(len(slots))
        for other, curves in told.items():
            if self.sites[other].site.kind == site.site.kind:
                expected_kw += filled(curves.quantiles_kw, 0)
                clear_kw += self._clear_kw(other, today) * filled(curves.available, 0)
        index = ratio(expected_kw, clear_kw[:, None]).clip(0, HIGHEST_SHARE)
        borrowed_kw = filled(index * self._clear_kw(name, today)[:, None], cold_kw)
        kind, cap_kw = self.kinds[name], site.site.export_limit_kw
        most_kw = min(kind.limit * kind.capacity, np.inf if cap_kw is None else cap_kw)
        return average_probabilities([cold_kw, borrowed_kw]).clip(0, most_kw)

    def _clear_kw(self, name: str, today: int) -> FloatArray:
        kind, days = self.kinds[name], range(today, today + self._timeline.days_ahead + 1)
        return np.concatenate([*map(kind.physics.clear, days)]) * kind.capacity
