"""Score forecasts against the meter, as shares of capacity where there is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, Timeline
from dayahead.bundle.manifest import Scores
from dayahead.calibrate.bands import counted, coverage_80
from dayahead.facts import Issue
from dayahead.interfaces.kind import Kind
from dayahead.learning.scoring import member_curves
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, ratio
from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead_trainer.history import Series

Window = Literal["next-day", "24h", "intraday"]

ENSEMBLE, DAY_AHEAD = "ensemble", "day-ahead curve"
INTRADAY_SPAN = 4 * HOUR
DECILES = np.arange(1, 10) / 10


def in_window(issue: Issue, timeline: Timeline, window: Window) -> BoolArray:
    times = issue.start + timeline.step * np.arange(len(issue.value_kw))
    return slots_in_window(times, issue.issued, timeline, window)


def slots_in_window(times: IntArray, issued: int, timeline: Timeline, window: Window) -> BoolArray:
    if window == "next-day":
        return times >= timeline.day_start(timeline.day_of(issued) + 1)
    if window == "intraday":
        return times < issued + INTRADAY_SPAN
    return (times >= issued) & (times < issued + DAY)


def pinball(quantiles: FloatArray, actual: FloatArray, levels: FloatArray) -> float:
    """
    >>> round(pinball(np.array([[1.0, 3.0]]), np.array([2.0]), np.array([0.1, 0.9])), 3)
    0.1
    """
    error = actual[:, None] - quantiles
    return float(np.maximum(levels * error, (levels - 1) * error).mean())


@dataclass(frozen=True)
class MemberComparison:
    """Members' curves beside what happened, a row for each slot that has a reading."""

    live: BoolArray
    actual: FloatArray
    members: dict[str, FloatArray]
    kind: Kind

    def member_scores(self) -> dict[str, Scores]:
        """Each on the slots that it didn't sit out."""
        return {
            name: self._score(median_of(curve), curve)
            for name, curve in self.members.items()
            if np.isfinite(median_of(curve)[self.live]).any()
        }

    def counted(self, top: FloatArray) -> BoolArray:
        return counted(top, self.kind.physics.has_nights)

    def _score(self, value: FloatArray, quantiles: FloatArray) -> Scores:
        present, error = np.isfinite(value), value - self.actual
        reference = np.abs(median_of(self.members["persistence"]) - self.actual)
        both = present & np.isfinite(reference)
        sized = present & (self.actual > 0) & (self.kind.role == "load")
        loss = coverage = skill = None
        if reference[both].sum() > 0:
            skill = float(1 - np.abs(error[both]).sum() / reference[both].sum())
        if quantiles.shape[1] > 1:
            deciles = quantiles[:, np.isin(LEVELS, DECILES)]
            loss = pinball(deciles[present], self.actual[present], DECILES)
            has_nights = self.kind.physics.has_nights
            coverage = coverage_80(quantiles[present], self.actual[present], has_nights)
        return Scores(
            slots=int(present.sum()),
            mae=float(np.abs(error[present]).mean()),
            rmse=float(np.sqrt((error[present] ** 2).mean())),
            bias=float(error[present].mean()),
            pinball=loss,
            coverage_80=coverage,
            skill=skill,
            mape=float(np.abs(ratio(error, self.actual)[sized]).mean()) if sized.any() else None,
        )


@dataclass(frozen=True)
class Comparison(MemberComparison):
    """Forecasts beside what happened, a row for each slot of the window that has a reading."""

    issued: IntArray
    times: IntArray
    has_weather: BoolArray
    value: FloatArray
    # The median before the correction of the next hours.
    uncorrected: FloatArray
    quantiles: FloatArray
    # Where each row came from, among all the issues' slots laid end to end.
    source: IntArray

    @classmethod
    def of(cls, issues: Sequence[Issue], kind: Kind, meter: Series, window: Window) -> Self:
        step = kind.timeline.step
        times = np.concatenate([i.start + step * np.arange(len(i.value_kw)) for i in issues])
        actual = meter.measured_at(times, step)
        wanted = np.concatenate([in_window(issue, kind.timeline, window) for issue in issues])
        source = np.flatnonzero(wanted & np.isfinite(actual))

        def shares(pieces: list[FloatArray]) -> FloatArray:
            return np.concatenate(pieces)[source] / kind.capacity

        return cls(
            issued=np.concatenate([np.full(len(i.value_kw), i.issued) for i in issues])[source],
            times=times[source],
            live=shares([issue.scale_kw for issue in issues]) > 0,
            has_weather=shares([issue.has_weather for issue in issues]) > 0,
            actual=shares([actual]),
            value=shares([issue.value_kw for issue in issues]),
            uncorrected=np.clip(
                shares([i.level * median_of(i.blended_kw) for i in issues]), kind.floor, kind.limit
            ),
            quantiles=shares([issue.quantiles_kw for issue in issues]),
            members={name: shares(parts) for name, parts in member_curves(issues).items()},
            source=source,
            kind=kind,
        )

    def scores(self) -> dict[str, Scores]:
        """The ensemble's scores, then each member's on the slots that it didn't sit out."""
        if not np.isfinite(self.value[self.live]).any():
            return self.member_scores()
        return {ENSEMBLE: self._score(self.value, self.quantiles)} | self.member_scores()

    def by_hours_ahead(self, step: int, span: int = HOUR) -> dict[str, FloatArray]:
        """The RMSE in daylight, for each span of time ahead. An absent member is not scored."""
        spans = (self.times - self.issued // step * step) // span
        curves = {ENSEMBLE: self.value, DAY_AHEAD: self.uncorrected}
        curves |= {
            name: median_of(self.members[name])
            for name in ("smart-persistence", "persistence")
            if name in self.members
        }
        errors = {}
        for name, value in curves.items():
            kept = self.live & np.isfinite(value)
            squares = np.bincount(
                spans[kept], np.square(value - self.actual)[kept], spans.max() + 1
            )
            errors[name] = np.sqrt(ratio(squares, np.bincount(spans[kept], minlength=len(squares))))
        return errors

    def daily_errors(self, name: str) -> FloatArray:
        """The mean absolute error of each issue, for the ensemble or a member."""
        value = self.value if name == ENSEMBLE else median_of(self.members[name])
        issue = np.unique(self.issued, return_inverse=True)[1]
        return np.bincount(issue, np.abs(value - self.actual)) / np.bincount(issue)


def day_comparisons(issues: Sequence[Issue], kind: Kind, meter: Series) -> dict[int, Comparison]:
    """For tomorrow and each later day that has been measured, by its lead."""
    found = {}
    for lead in sorted({part.lead for issue in issues for part in (issue, *issue.later)}):
        parts = [part for issue in issues if (part := issue.at_lead(lead))]
        if (comparison := Comparison.of(parts, kind, meter, "next-day")).live.any():
            found[lead] = comparison
    return found
