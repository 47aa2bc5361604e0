"""A portfolio's engine. The sum of its plants takes the place of members, weights and level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.engine import Engine, Forecast, Model
from dayahead.engine.model import PLANTS
from dayahead.engine.stages import calibration, limits
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import METER, Learned, SlotMeans
from dayahead.facts.reports import WITHHELD, PlantForecast, PlantReport
from dayahead.kinds.portfolio import SummedPhysics
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead.numerics.samples import sample_quantile
from dayahead.portfolio.plants import PlantCurves, Plants, metered_sum
from dayahead.site import Site
from dayahead.sums.total import Term, total

# So many slots are sampled at a time, which keeps the samples under 1 MB.
SLOTS_AT_ONCE = 100


class PortfolioEngine(Engine):
    """Its `value` is the sum of what its plants will export, and its meter the sum of theirs."""

    def __init__(self, site: Site, model: Model, sources: Sequence[Learned] = ()) -> None:
        super().__init__(site, model, sources)
        assert isinstance(model.kind.physics, SummedPhysics)
        self.plants = Plants(site, model.kind.physics.plants)
        # The sums that are among the readings already, by slot.
        self._metered: dict[int, float] = {}
        for report in (each for source in sources for each in source.others):
            if isinstance(report, PlantReport):
                self.plants.take(report)

    def add_report(self, report: PlantReport) -> None:
        """Take a plant's forecast or its finished days. Raises MessageError."""
        self.plants.check(report)
        last = self.plants.forecasts.get(report.plant)
        if not self.plants.take(report, self.now):
            return
        if isinstance(report, PlantForecast):
            # The stored one serves only if the plant is silent across a restart.
            if last and last.issued // HOUR == report.issued // HOUR:
                self._changed()
            else:
                self._changed(report)
            return
        self._changed(report)
        if len(self.plants.days) == len(self.plants.sites):
            self._take_meters()

    def _take_meters(self) -> None:
        """A day that was nominated for other plants keeps the readings that it has."""
        slots, kw, withheld_kw = metered_sum(self.plants.days.values(), self.timeline.step)
        others = {each.day for each in self.gates.issued if {*each.plants} != {*self.plants.sites}}
        ours = np.array([self.timeline.day_of(t) not in others for t in slots.tolist()], bool)
        ours &= np.isfinite(kw) & (slots >= self.memory.open_since)
        summed = dict(zip(slots[ours].tolist(), kw[ours].tolist(), strict=True))
        for time, value in summed.items():
            if self._metered.get(time) != value:
                self.add_reading(METER, time, value)
        self._metered, held = summed, ours & (withheld_kw > 0)
        self._changed(SlotMeans(name=WITHHELD, times=slots[held], values=withheld_kw[held]))
        # So that the day is scored now, and not with the next slot.
        self._quiet_until = 0

    def forecast(self, lean: bool = False) -> Forecast:
        assert self.now is not None
        return self._afresh(self.context(self.now))

    def _afresh(self, context: Context) -> Forecast:
        situation, plants = context.situation, self.plants
        curves, ahead = plants.curves(situation.today), situation.ahead
        summed = self._summed(ForecastTable.of(situation), context, curves)
        forecast = self._finished((calibration, limits), context, summed)
        return replace(
            forecast,
            earlier_kw=np.sum([median_of(each.quantiles_kw) for each in curves], axis=0)[~ahead],
            plants={name: plants.state(name, situation.now) for name in plants.sites},
            plants_available=self._by_capacity([each.available for each in curves])[ahead],
            plants_withheld_kw=np.sum([each.withheld_kw for each in curves], axis=0)[ahead],
        )

    def _summed(
        self, table: ForecastTable, context: Context, plants: list[PlantCurves]
    ) -> ForecastTable:
        situation, wanted = context.situation, context.situation.wanted
        # Each slot is summed by itself, so one draw serves them all.
        scores = next(self.plants.dependence.scores(self.timeline.step))
        slots, pieces = np.flatnonzero(wanted), []
        for rows in np.split(slots, range(SLOTS_AT_ONCE, len(slots), SLOTS_AT_ONCE)):
            terms = [Term(each.quantiles_kw[rows]) for each in plants]
            samples = total(terms, np.broadcast_to(scores, (len(rows), *scores.shape)))
            pieces.append(sample_quantile(samples, LEVELS, axis=1).T)
        quantiles, ones = np.vstack(pieces) / self.kind.capacity, np.ones(len(slots))
        yardsticks = context.model.curves(situation, context.members)
        curves = {PLANTS: quantiles} | {name: curve[wanted] for name, curve in yardsticks.items()}
        return replace(
            table,
            has_weather=self._by_capacity([each.has_weather for each in plants])[wanted] > 0.5,
            curves=curves,
            weights=np.outer(ones, [name == PLANTS for name in curves]),
            trust=ones,
            unfaded=median_of(quantiles),
            level=ones,
            blended=quantiles,
            quantiles=quantiles,
        )

    def _by_capacity(self, shares: list[FloatArray]) -> FloatArray:
        return np.average(shares, 0, [kind.capacity for kind in self.plants.kinds.values()])
