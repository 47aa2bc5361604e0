"""Score forecasts against the meter, as shares of capacity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.bundle.manifest import Scores
from dayahead.engine import Forecast
from dayahead.quantiles import LEVELS, PERCENTS, median_of
from dayahead.timeline import DAY, HOUR
from dayahead_trainer.history import Series

Window = Literal["next-day", "24h", "intraday"]

ENSEMBLE = "ensemble"
INTRADAY_SPAN = 4 * HOUR
DECILES = np.arange(1, 10) / 10
# Coverage counts the slots where the band's top is above this share of capacity.
LIT_SHARE = 0.05


def in_window(forecast: Forecast, window: Window) -> BoolArray:
    if window == "next-day":
        return forecast.tomorrow
    if window == "intraday":
        return forecast.times < forecast.issued + INTRADAY_SPAN
    return (forecast.times >= forecast.issued) & (forecast.times < forecast.issued + DAY)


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
    actual: FloatArray
    value: FloatArray
    percentiles: FloatArray
    members: dict[str, FloatArray]

    @classmethod
    def of(cls, forecasts: Sequence[Forecast], meter: Series, window: Window) -> Self:
        kind = forecasts[0].model.kind
        step = kind.timeline.step
        slots = np.arange(forecasts[0].times[0], forecasts[-1].times[-1] + step, step)
        measured = meter.measured(slots, step)
        parts = [
            (each, in_window(each, window) & np.isfinite(measured[(each.times - slots[0]) // step]))
            for each in forecasts
        ]
        times = np.concatenate([each.times[kept] for each, kept in parts])
        widths = {n: curve.shape[1] for each in forecasts for n, curve in each.members_kw.items()}

        def member(each: Forecast, name: str) -> FloatArray:
            absent = np.full((len(each.times), widths[name]), np.nan)
            return np.broadcast_to(each.members_kw.get(name, absent), absent.shape)

        def shares(pieces: list[FloatArray]) -> FloatArray:
            return np.concatenate(pieces) / kind.capacity

        return cls(
            issued=np.concatenate([np.full(kept.sum(), each.issued) for each, kept in parts]),
            times=times,
            live=np.concatenate([each.live[kept] for each, kept in parts]),
            actual=measured[(times - slots[0]) // step] / kind.capacity,
            value=shares([each.value_kw[kept] for each, kept in parts]),
            percentiles=shares([each.percentiles_kw[kept] for each, kept in parts]),
            members={n: shares([member(each, n)[kept] for each, kept in parts]) for n in widths},
        )

    def scores(self) -> dict[str, Scores]:
        """The ensemble's scores, then each member's on the slots that it didn't sit out."""
        deciles = np.isin(LEVELS, DECILES)
        curves = {ENSEMBLE: (self.value, self.percentiles[:, 9::10])} | {
            name: (median_of(curve), curve[:, deciles] if curve.shape[1] > 1 else None)
            for name, curve in self.members.items()
        }
        return {
            name: self._score(value, quantiles)
            for name, (value, quantiles) in curves.items()
            if np.isfinite(value[self.live]).any()
        }

    def pinball_99(self) -> float:
        return pinball(self.percentiles, self.actual, PERCENTS / 100)

    def _score(self, value: FloatArray, deciles: FloatArray | None) -> Scores:
        present, error = np.isfinite(value), value - self.actual
        reference = np.abs(median_of(self.members["persistence"]) - self.actual)
        both = present & np.isfinite(reference)
        loss = coverage = skill = None
        if reference[both].sum() > 0:
            skill = float(1 - np.abs(error[both]).sum() / reference[both].sum())
        if deciles is not None:
            loss = pinball(deciles[present], self.actual[present], DECILES)
            lit = present & (deciles[:, -1] > LIT_SHARE)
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
        )


def score_table(scores: dict[str, Scores]) -> str:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    rows = [["", "slots", "MAE", "RMSE", "bias", "pinball", "coverage 80", "skill"]]
    for name, s in scores.items():
        errors = [f"{s.mae:.5f}", f"{s.rmse:.5f}", f"{s.bias:+.5f}", cell(s.pinball, ".5f")]
        rows.append(
            [name, str(s.slots), *errors, cell(s.coverage_80, ".3f"), cell(s.skill, "+.3f")]
        )
    return aligned(rows)


def aligned(rows: list[list[str]]) -> str:
    """Rows as columns of text: the first to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
