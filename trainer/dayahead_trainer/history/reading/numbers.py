"""Read numbers with either decimal mark, thousands separators and units."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dayahead.basics.units import ENERGY, POWER, spelled
from dayahead.decode.values import SWITCH_WORDS
from dayahead.facts import THROTTLED, column_of
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.history.reading.notes import Question
from dayahead_trainer.history.reading.tables import NUMBER, Table

MISSING = (
    r"(?i)|nan|na|n/[ae]|n\.a\.?|#n/a|#nv|#value!|#div/0!|null|none|nil|<na>|\\n|-+|[\u2013\u2014]|\?"
    r"|unknown|unavailable|missing|no data|[+-]?inf(inity)?"
)
# So many columns are enough to show a file's decimal mark.
MOST_ASKED = 100
_UNIT = "\\s*([a-zA-Z\uff21-\uff5a°%/²€$£]+[2.]?)$"
_SPACES = "[ '\u2019\xa0\u202f\u2009]"
_LOOSE = rf"[(+\u2212-]?[€$£]?[\d.,]+(?:{_SPACES}[\d.,]+)*(?:[eE][+-]?\d+)?[)-]?(?:{_UNIT[:-1]})?"


def holds_numbers(table: Table, column: int) -> bool:
    # A wide table has thousands of columns, nearly all of which start with plain numbers.
    if all(re.fullmatch(NUMBER, cell) for cell in table.cells[column].iloc[:20].tolist()):
        return True
    cells = table.sample(column)
    cells = cells[~cells.str.fullmatch(MISSING)]
    if cells.empty:
        cells = table.cells[column][~table.cells[column].str.fullmatch(MISSING)]
    if _is_a_flag(table, column):
        cells = _switched(cells)
    return bool(len(cells) and cells.str.lstrip("'").str.fullmatch(_LOOSE).mean() >= 0.5)


def _is_a_flag(table: Table, column: int) -> bool:
    return table.headers[column].key == column_of(THROTTLED)


def _switched(cells: pd.Series) -> pd.Series:
    digits = cells.str.lower().map({word: str(state) for word, state in SWITCH_WORDS.items()})
    return cells.mask(digits.notna(), digits)


def decimal_mark(tables: Sequence[Table]) -> str | None:
    """The mark that the files' own numbers or headers prove, if they prove just one."""
    proved = set()
    for table in tables:
        if said := re.search(r"Decimalpoint (comma|point)", table.preamble):
            proved.add("," if said[1] == "comma" else ".")
        proved |= _proved(pd.concat([table.sample(at) for at in table.cells.columns[:MOST_ASKED]]))
    return proved.pop() if len(proved) == 1 else None


def _proved(cells: pd.Series) -> set[str]:
    """1,234 could be either. 0,234, 1,23 and 1.234,5 can't."""
    forms = {
        mark: rf"-?(?:\d+[{mark}](?:\d\d?|\d{{4,}})|(?:0|\d{{4,}})[{mark}]\d+"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}})+[{mark}]\d+)(?: ?[a-zA-Z]+)?"
        for mark, other in (".,", ",.")
    }
    return {mark for mark, form in forms.items() if cells.str.fullmatch(form).any()}


def read_numbers(table: Table, column: int, mark: str | None) -> tuple[FloatArray, str | None]:
    """The values, and the unit if the cells carry one. `mark` is the files' decimal mark."""
    text, factors, unit = table.cells[column], np.ones(1), None
    text = _switched(text) if _is_a_flag(table, column) else text
    missing = text.str.fullmatch(MISSING)
    text = text.mask(missing, "0")
    if not text.str.fullmatch(NUMBER).all():
        text, factors, unit = _without_units(text)
    text = _with_a_point(table, column, text, mark)
    table.require(text.str.fullmatch(NUMBER).to_numpy(bool), column, "is not a number")
    values = text.str.lstrip("+").astype("float64[pyarrow]").to_numpy(float) * factors
    return np.where(missing.to_numpy(bool), np.nan, values), unit


def _without_units(text: pd.Series) -> tuple[pd.Series, FloatArray, str | None]:
    factors, unit = np.ones(len(text)), None
    if text.str.contains("[\uff10-\uff5a]").any():
        text = text.str.normalize("NFKC")
    text = text.str.replace(r"([Wh])\.$", r"\1", regex=True)
    for suffix in (
        text[text.str.contains(r"[^\d)-]$")]
        .str.replace(r"^.*?[\d ]([^\d ][^ ]*)$", r"\1", regex=True)
        .unique()[:20]
    ):
        units = next((each for each in (POWER, ENERGY) if spelled(suffix, each)), None)
        if units or re.fullmatch(r"%|°[CF]?|k?m/[sh]|W/m²|hPa|mm|[€$£]", suffix):
            ending = rf"(\d)\s*{re.escape(suffix)}$"
            if units:
                having = text.str.contains(ending.replace("(\\d)", "\\d")).to_numpy(bool)
                factors[having] = units[spelled(suffix, units) or ""][0]
            unit = next(iter(units)) if units else suffix
            text = text.str.replace(ending, r"\1", regex=True)
    text = text.str.replace("\N{MINUS SIGN}", "-").str.replace(r"^'|[€$£]", "", regex=True)
    text = text.str.replace(rf"{_SPACES}(\d\d\d)\b", r"\1", regex=True)
    for negative in (r"^\((.*)\)$", r"^(\d.*)-$"):
        text = text.str.replace(negative, r"-\1", regex=True)
    return text, factors, unit


def _with_a_point(table: Table, column: int, text: pd.Series, mark: str | None) -> pd.Series:
    commas = text.str.contains(",", regex=False)
    if not commas.any() and mark != "," and table.separator != ";":
        return text
    if len(own := _proved(text)) == 1:
        mark = own.pop()
    elif mark is None or own:
        marked = commas if commas.any() else text.str.contains(".", regex=False)
        # A count of thousands leaves the small values with no mark at all.
        if commas.any() or not marked[text != "0"].all():
            advice = 'Set history.decimal to "." or ","'
            what = "a comma" if commas.any() else "a point"
            table.require(
                ~marked.to_numpy(bool),
                column,
                f"has {what} that could mean two things. {advice}",
                Question("decimal", (".", ",")),
            )
        return text
    other = "," if mark == "." else "."
    grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?")
    stray = text.str.contains(other, regex=False) & ~grouped
    table.require(~stray.to_numpy(bool), column, f"has {other!r}, but the decimal mark is {mark!r}")
    return text.str.replace(other, "", regex=False).str.replace(",", ".", regex=False)
