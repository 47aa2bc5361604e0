"""Score forecasts against the meter, as shares of capacity where there is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, Timeline
from dayahead.bundle.manifest import Scores
from dayahead.facts import Issue
from dayahead.interfaces.kind import Kind
from dayahead.kinds import kind_of
from dayahead.members.providers import PROVIDER_PREFIX
from dayahead.members.seasonal import SEASONAL
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, ratio
from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead.site import Site
from dayahead_trainer.history import Series

Window = Literal["next-day", "24h", "intraday"]

ENSEMBLE, DAY_AHEAD = "ensemble", "day-ahead curve"
INTRADAY_SPAN = 4 * HOUR
DECILES = np.arange(1, 10) / 10
# Coverage counts the slots where the band's top is above this share of capacity.
LIT_SHARE = 0.05


def in_window(issue: Issue, timeline: Timeline, window: Window) -> BoolArray:
    times = issue.start + timeline.step * np.arange(len(issue.value_kw))
    if window == "next-day":
        return times >= timeline.day_start(issue.day + 1)
    if window == "intraday":
        return times < issue.issued + INTRADAY_SPAN
    return (times >= issue.issued) & (times < issue.issued + DAY)


def pinball(quantiles: FloatArray, actual: FloatArray, levels: FloatArray) -> float:
    """
    >>> round(pinball(np.array([[1.0, 3.0]]), np.array([2.0]), np.array([0.1, 0.9])), 3)
    0.1
    """
    error = actual[:, None] - quantiles
    return float(np.maximum(levels * error, (levels - 1) * error).mean())


@dataclass(frozen=True)
class Comparison:
    """Forecasts beside what happened, a row for each slot of the window that has a reading."""

    issued: IntArray
    times: IntArray
    live: BoolArray
    informed: BoolArray
    actual: FloatArray
    value: FloatArray
    # The median before the correction by lead.
    uncorrected: FloatArray
    quantiles: FloatArray
    members: dict[str, FloatArray]
    # Where each row came from, among all the issues' slots laid end to end.
    source: IntArray
    kind: Kind

    @classmethod
    def of(cls, issues: Sequence[Issue], kind: Kind, meter: Series, window: Window) -> Self:
        step = kind.timeline.step
        times = np.concatenate([i.start + step * np.arange(len(i.value_kw)) for i in issues])
        actual = _measured_at(times, meter, step)
        wanted = np.concatenate([in_window(issue, kind.timeline, window) for issue in issues])
        source = np.flatnonzero(wanted & np.isfinite(actual))
        widths = {name: curve.shape[1] for i in issues for name, curve in i.members_kw.items()}

        def member(issue: Issue, name: str) -> FloatArray:
            return issue.members_kw.get(name, np.full((len(issue.value_kw), widths[name]), np.nan))

        def shares(pieces: list[FloatArray]) -> FloatArray:
            return np.concatenate(pieces)[source] / kind.capacity

        return cls(
            issued=np.concatenate([np.full(len(i.value_kw), i.issued) for i in issues])[source],
            times=times[source],
            live=shares([issue.scale_kw for issue in issues]) > 0,
            informed=shares([issue.informed for issue in issues]) > 0,
            actual=shares([actual]),
            value=shares([issue.value_kw for issue in issues]),
            uncorrected=np.clip(
                shares([i.level * median_of(i.blended_kw) for i in issues]), kind.floor, kind.limit
            ),
            quantiles=shares([issue.quantiles_kw for issue in issues]),
            members={name: shares([member(issue, name) for issue in issues]) for name in widths},
            source=source,
            kind=kind,
        )

    @classmethod
    def of_members(
        cls,
        times: IntArray,
        live: BoolArray,
        members: dict[str, FloatArray],
        kind: Kind,
        meter: Series,
    ) -> Self:
        """For members' curves with no ensemble, as shares of capacity. It sits out throughout."""
        actual = _measured_at(times, meter, kind.timeline.step) / kind.capacity
        source = np.flatnonzero(np.isfinite(actual))
        absent = np.full((len(source), len(LEVELS)), np.nan)
        return cls(
            issued=times[source],
            times=times[source],
            live=live[source],
            informed=live[source],
            actual=actual[source],
            value=absent[:, 0],
            uncorrected=absent[:, 0],
            quantiles=absent,
            members={name: curve[source] for name, curve in members.items()},
            source=source,
            kind=kind,
        )

    def scores(self) -> dict[str, Scores]:
        """The ensemble's scores, then each member's on the slots that it didn't sit out."""
        deciles = np.isin(LEVELS, DECILES)
        curves = {ENSEMBLE: (self.value, self.quantiles[:, deciles])} | {
            name: (median_of(curve), curve[:, deciles] if curve.shape[1] > 1 else None)
            for name, curve in self.members.items()
        }
        return {
            name: self._score(value, quantiles)
            for name, (value, quantiles) in curves.items()
            if np.isfinite(value[self.live]).any()
        }

    def counted(self, top: FloatArray) -> BoolArray:
        """The slots that count toward coverage, from the band's top."""
        return top > (LIT_SHARE if self.kind.physics.has_nights else -np.inf)

    def by_lead(self, step: int, span: int = HOUR) -> dict[str, FloatArray]:
        """The RMSE in daylight, for each span of lead. An absent member is not scored."""
        leads = (self.times - self.issued // step * step) // span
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
                leads[kept], np.square(value - self.actual)[kept], leads.max() + 1
            )
            errors[name] = np.sqrt(ratio(squares, np.bincount(leads[kept], minlength=len(squares))))
        return errors

    def daily_errors(self, name: str) -> FloatArray:
        """The mean absolute error of each issue, for the ensemble or a member."""
        value = self.value if name == ENSEMBLE else median_of(self.members[name])
        issue = np.unique(self.issued, return_inverse=True)[1]
        return np.bincount(issue, np.abs(value - self.actual)) / np.bincount(issue)

    def _score(self, value: FloatArray, deciles: FloatArray | None) -> Scores:
        present, error = np.isfinite(value), value - self.actual
        reference = np.abs(median_of(self.members["persistence"]) - self.actual)
        both = present & np.isfinite(reference)
        sized = present & (self.actual > 0) & (self.kind.role == "load")
        loss = coverage = skill = None
        if reference[both].sum() > 0:
            skill = float(1 - np.abs(error[both]).sum() / reference[both].sum())
        if deciles is not None:
            loss = pinball(deciles[present], self.actual[present], DECILES)
            lit = present & self.counted(deciles[:, -1])
            inside = (deciles[:, 0] <= self.actual) & (self.actual <= deciles[:, -1])
            coverage = float(inside[lit].mean()) if lit.any() else None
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


def _measured_at(times: IntArray, meter: Series, step: int) -> FloatArray:
    measured = meter.measured(np.arange(times.min(), times.max() + 1, step), step)
    return measured[(times - times.min()) // step]


def day_comparisons(issues: Sequence[Issue], kind: Kind, meter: Series) -> dict[int, Comparison]:
    """For tomorrow and each later day that has been measured, by its lead."""
    found = {}
    for lead in sorted({part.lead for issue in issues for part in (issue, *issue.later)}):
        parts = [part for issue in issues if (part := issue.at_lead(lead))]
        if (comparison := Comparison.of(parts, kind, meter, "next-day")).live.any():
            found[lead] = comparison
    return found


def cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def score_rows(scores: dict[str, Scores]) -> list[list[str]]:
    relative = any(s.mape for s in scores.values())
    rows = [
        [
            "",
            "slots",
            "MAE",
            "RMSE",
            "bias",
            "pinball",
            "coverage 80",
            "skill",
            *["MAPE"] * relative,
        ]
    ]
    digits = digits_for(max((s.mae for s in scores.values()), default=0))
    for name, s in scores.items():
        errors = [
            cell(s.mae, digits),
            cell(s.rmse, digits),
            cell(s.bias, f"+{digits}"),
            cell(s.pinball, digits),
        ]
        shares = [
            cell(s.coverage_80, ".3f"),
            cell(s.skill, "+.3f"),
            *[cell(s.mape, ".2%")] * relative,
        ]
        rows.append([name, str(s.slots), *errors, *shares])
    return rows


def digits_for(error: float) -> str:
    return ".5f" if error < 1 else ".3f" if error < 1000 else ".0f"


def error_units(site: Site) -> str:
    unit = (
        "shares of capacity"
        if site.site.capacity_kw
        else f"in the series' unit ({kind_of(site).unit})"
    )
    return f"Errors are {unit}. Skill is 1 - MAE / persistence's MAE."


def lead_rows(comparison: Comparison, step: int) -> list[list[str]]:
    errors = comparison.by_lead(step)
    rows = [["RMSE by lead", *errors]]
    for hour, found in enumerate(zip(*errors.values(), strict=True)):
        if np.isfinite(found[0]):
            rows.append(
                [f"{hour} to {hour + 1} h", *(cell(error, digits_for(found[0])) for error in found)]
            )
    return rows


def day_rows(days: dict[int, Comparison]) -> list[list[str]]:
    """A row for each day ahead. `weather` is the share of its slots that had a forecast."""
    rows = [["day", "weather", "MAE", "bias", "pinball", "coverage 80", "seasonal MAE"]]
    for lead, comparison in days.items():
        scores = comparison.scores()
        own, usual = scores[ENSEMBLE], scores.get(SEASONAL)
        digits = digits_for(own.mae)
        rows.append(
            [
                "tomorrow" if lead == 1 else f"day {lead}",
                f"{comparison.informed[comparison.live].mean():.0%}",
                cell(own.mae, digits),
                cell(own.bias, f"+{digits}"),
                cell(own.pinball, digits),
                cell(own.coverage_80, ".3f"),
                cell(usual.mae if usual else None, digits),
            ]
        )
    return rows


def provider_rows(comparison: Comparison) -> list[list[str]]:
    """A row for each provider, beside our own forecast of the slots that it covered."""
    rows = [["provider", "slots covered", "its MAE", "our MAE", "its over ours", "its bias"]]
    for member, curve in comparison.members.items():
        covered = np.isfinite(theirs := median_of(curve) - comparison.actual)
        if member.startswith(PROVIDER_PREFIX) and covered[comparison.live].any():
            its, ours = (
                np.abs(e[covered]).mean() for e in (theirs, comparison.value - comparison.actual)
            )
            rows.append(
                [
                    member.removeprefix(PROVIDER_PREFIX),
                    f"{covered[comparison.live].mean():.0%}",
                    cell(its, digits := digits_for(ours)),
                    cell(ours, digits),
                    cell(its / ours if ours else None, ".2f"),
                    cell(theirs[covered].mean(), f"+{digits}"),
                ]
            )
    return rows


def aligned(rows: list[list[str]]) -> str:
    """Rows as columns of text: the first to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
