"""Find the column that says which series or device each row of a table is of."""

import re

import numpy as np
import pandas as pd

from dayahead.basics.timeline import DAY
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.history.reading.numbers import holds_numbers
from dayahead_trainer.history.reading.stamps import Stamps
from dayahead_trainer.history.reading.tables import Table

MOST_LABELS = 500
VALUE = r"state|_?value|val|reading|wert|mean|volume|waarde|valeur|valore?"
_LABEL = (
    r"entity(_id)?|_?field|variable|name|sensor|metric|series|channel|parameter|quantity|tag|key"
    r"|(device|inverter|source|meter)(_?(id|key|name))?|id|type"
)
# These name inverters, whose rows add up to the plant's.
_DEVICE = (
    r"((device|inverter)_?)?(serial(_?(number|no\.?|nr\.?))?|s/?n)|ser_?no|seriennummer"
    r"|(inverter|wechselrichter)(_?(id|key|name))?|source_key"
)
_REGISTER = r"(obis_?)?code|obis|register"
_WHOLE = r"(?i)total|sum|all|gesamt|plant|anlage"
# A series runs beside another if so many of its rows, and this share, come between its beats.
FEWEST_ROWS, MOSTLY = 3, 0.8


def label_column(stamps: Stamps, others: list[int], has_runs: bool) -> int | None:
    """Of the `others`, if the table is in long form."""
    table = stamps.table
    named = [at for at in table.named(_LABEL) if at in others]
    surely = [*named, *(at for at in table.named(f"{_DEVICE}|{_REGISTER}") if at in others)]
    worded = [at for at in others if not holds_numbers(table, at)]
    if not surely and not worded:
        return None
    clock = stamps.date_of_row * DAY + stamps.seconds
    repeats = pd.Series(clock).duplicated().mean()
    candidates = dict.fromkeys((*surely, *(worded if repeats else ())))
    for at in () if has_runs else candidates:
        if not 1 < (labels := table.cells[at]).nunique() <= MOST_LABELS:
            continue
        left = pd.DataFrame({"clock": clock, "label": labels.array}).duplicated().mean()
        # A status may change between two beats too, so it takes a telling name or the same times.
        beside = left <= repeats / 2 and _run_side_by_side(clock, labels, exactly=at not in surely)
        if beside or (repeats > 0.1 and left < repeats / 2):
            return at
    if table.named(VALUE):
        few = (at for at in named if at in worded and table.cells[at].nunique() <= MOST_LABELS)
        return next(few, None)
    return None


def device_column(table: Table, label: int | None) -> int | None:
    """The label's column if it names inverters; else one that names the whole table's."""
    for at in table.named(_DEVICE):
        names = table.cells[at].unique()
        if (at == label or len(names) == 1) and not any(re.fullmatch(_WHOLE, n) for n in names):
            return at
    return None


def _run_side_by_side(clock: FloatArray, labels: pd.Series, exactly: bool) -> bool:
    """Whether a label's rows come while the commonest one's go on without missing a beat."""
    codes = pd.factorize(labels)[0]
    commonest = np.bincount(codes).argmax()
    if len(beats := np.unique(clock[codes == commonest])) < FEWEST_ROWS:
        return False
    after = np.clip(np.searchsorted(beats, clock), 1, len(beats) - 1)
    apart = np.minimum(np.abs(beats[after] - clock), np.abs(clock - beats[after - 1]))
    near = (apart <= (0 if exactly else 0.6 * np.median(np.diff(beats)))) & (codes != commonest)
    counts = np.bincount(codes, near)
    return bool(((counts >= FEWEST_ROWS) & (counts >= MOSTLY * np.bincount(codes))).any())
