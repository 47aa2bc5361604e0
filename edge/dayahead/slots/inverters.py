"""Sum several inverters into one plant. One that is silent is not a drop in output."""

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY
from dayahead.facts import COUNTER, METER
from dayahead.numerics.arrays import FloatArray

MOST_PARTS = 64
# After this long, a silent inverter is taken to be gone for good.
LONGEST_ABSENCE = 14 * DAY
# With less of the plant than this reporting, the rest says too little about the whole.
LEAST_REPORTING = 0.499
_FEWEST_SLOTS = 3


def keys_of_part(part: str) -> list[SeriesKey]:
    """The series by which one inverter may report: its power and its counter."""
    return [SeriesKey(variable, part=part) for variable in (METER, COUNTER)]


def summed(
    parts: dict[str, FloatArray], shares: dict[str, float]
) -> tuple[FloatArray, dict[str, float]]:
    """The plant's output, and the shares brought up to date.

    >>> summed({"a": np.array([3.0, 6, 6, 9, np.nan]), "b": np.array([1.0, 2, 2, np.nan, 1])}, {})
    (array([ 4.,  8.,  8., 12., nan]), {'a': 0.75, 'b': 0.25})
    """
    reporting = {part: values for part, values in parts.items() if np.isfinite(values).any()}
    if not reporting or {*reporting, *shares} == {""}:
        return next(iter((reporting or parts).values())), shares
    table = np.array([*reporting.values()])
    known = np.isfinite(table)
    shares = _updated(shares, list(reporting), np.abs(table[:, known.all(axis=0)]))
    if shares.keys() >= reporting.keys():
        covered = np.array([shares[part] for part in reporting]) @ known / sum(shares.values())
    else:
        covered = known.any(axis=0).astype(float)
    return np.nansum(table, axis=0) / np.where(covered > LEAST_REPORTING, covered, np.nan), shares


def _updated(
    shares: dict[str, float], reporting: list[str], together: FloatArray
) -> dict[str, float]:
    """A newcomer is taken to replace whichever inverters are absent."""
    newcomer = not shares.keys() >= set(reporting)
    if (together.sum(axis=0) > 0).sum() < (1 if newcomer else _FEWEST_SLOTS):
        return shares
    absent = {} if newcomer else {part: shares[part] for part in shares if part not in reporting}
    absent = {part: share / sum(shares.values()) for part, share in absent.items()}
    found = together.sum(axis=1) / together.sum() * (1 - sum(absent.values()))
    return dict(sorted((absent | dict(zip(reporting, found.tolist(), strict=True))).items()))
