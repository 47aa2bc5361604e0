"""A finished forecast: made from the last stage's table, then stored and published."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dayahead.combine.meta import day_context
from dayahead.engine.outlook import LEVEL_COLUMNS, Outlook
from dayahead.engine.payload import day_ahead_payload, rolling_payload
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Issue, Schedule
from dayahead.learning.patterns import pattern_names
from dayahead.members.seasonal import SEASONAL
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.numerics.quantiles import median_of


@dataclass(frozen=True)
class Forecast(Outlook):
    @classmethod
    def of(cls, table: ForecastTable, context: Context, schedule: Schedule) -> Self:
        """From the table after the last stage."""
        model, situation, ahead = context.model, context.situation, table.ahead
        capacity, earlier = model.kind.capacity, filled(situation.measured, situation.physical)
        (level, calibration), *later = (
            (float(table.level[rows][0]), context.learner.by_lead[lead].calibration)
            for lead, rows in table.by_lead().items()
        )
        return cls(
            site=context.site,
            model=model,
            issued=int(situation.now),
            context=day_context(situation),
            level=level,
            schedule=schedule,
            calibration=calibration,
            times=table.times[ahead],
            earlier_kw=earlier[~situation.ahead] * capacity,
            live=table.live[ahead],
            informed=table.informed[ahead],
            scale_kw=table.envelope[ahead] * capacity,
            members_kw={name: curve[ahead] * capacity for name, curve in table.curves.items()},
            weights=table.weights[ahead],
            blended_kw=table.blended[ahead] * capacity,
            percentiles_kw=table.quantiles[ahead] * capacity,
            missing_weather=tuple(n for n in model.inputs.forecast if n not in situation.received),
            later=tuple(later),
            unfaded_kw=table.unfaded[ahead] * capacity,
            centroids=(centroids := context.learner.centroids),
            pattern_names=situation.table.latest(
                "pattern names",
                centroids.shapes.tobytes(),
                lambda: pattern_names(centroids, model.kind),
            ),
            providers=tuple(name for name, member in context.members.items() if member.is_provider),
        )

    def as_issue(self, day_ahead: str = "") -> Issue:
        curves = {name: curve for name, curve in self.members_kw.items() if name != SEASONAL}
        later = [
            self._issue(
                lead,
                {name: median_of(curve)[:, None] for name, curve in self.members_kw.items()},
                day_ahead="",
                context=np.empty(0),
                unfaded_kw=self.unfaded_kw[self.day(lead)],
            )
            for lead in range(2, self.days_ahead + 1)
            if self.day(lead).any()
        ]
        return self._issue(
            1,
            curves,
            day_ahead=day_ahead,
            context=self.context,
            later=later,
            late=self.late,
            revision=self.revision,
            weather_issued=self.weather_issued,
            lacks=self.lacks,
            weather_problem=self.weather_problem,
        )

    def rolling_payload(self) -> str:
        return rolling_payload(self)

    def day_ahead_payload(self) -> str:
        return day_ahead_payload(self)

    def _issue(self, lead: int, curves: dict[str, FloatArray], **fields: Any) -> Issue:
        slots = self.at_lead(lead)
        return Issue(
            day=self.today,
            lead=lead,
            model=self.model.id,
            issued=self.issued,
            start=int(self.times[slots][0]),
            weights=self.mean_weights(lead),
            level=self._learned_at(lead)[0],
            informed=self.informed[slots].astype(float),
            scale_kw=self.scale_kw[slots],
            members_kw={name: curve[slots] for name, curve in curves.items()},
            blended_kw=self.blended_kw[slots],
            quantiles_kw=self.percentiles_kw[slots][:, LEVEL_COLUMNS],
            value_kw=self.value_kw[slots],
            patterns=self.patterns(1) if lead == 1 else {},
            **fields,
        )
