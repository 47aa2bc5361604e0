"""Choose the columns that make up the meter."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from dayahead.basics.text import did_you_mean
from dayahead.facts import AVAILABLE, LIMIT
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.converting import counts_up
from dayahead_trainer.history.reading.notes import Ambiguous, Notes, Question, listed
from dayahead_trainer.history.reading.units import Unit, stated_unit

# Ours, SMA's and PVsyst's.
_SURELY = r"power_[km]?w|price|gridms\.totw|e_grid"
_MADE = r"produ|generat|(\b|_)pv|solar|yield|ertrag|erzeug|opwek|inject"
_USED = r"consum|verbrauch|load|demand|usage|offtake|afname"
_NOT_THE_PLANT = r"export|import|grid|netz|batter|(\b|_)dc|reactive|forecast|limit|factor|cost"
_AC_POWER = r"p_?ac|(total_)?(ac|active|output)_?power|power_?ac|(ac_|wirk)leistung"
_PRICE = r"price|preis|prix|prijs|precio|prezzo"
# Registers take turns if they share no more than this of their times.
MOST_SHARED = 0.02

# One quantity, as each of several tables has it.
Term = list[Column]


def meter_terms(kind: str, tables: Sequence[list[Column]], notes: Notes) -> list[Term]:
    """What is to be summed, from tables that share their `meter_column`."""
    if not (wanted := tables[0][0].keys.meter_column):
        return [[each for columns in tables for each in _of_each_device(kind, columns, notes)]]
    for columns in tables:
        names = listed([column.header.name for column in columns])
        columns[0].source.why_empty = (
            f"it has no readings of {listed(wanted)}, but {names}. Give it a meter_column of its "
            "own, or leave it out"
        )
    terms = {term[0]: term for name in wanted for term in _named(tables, name, notes)}
    if len(wanted) == 1 and any(c.header.name == f"{wanted[0]} #2" for c in tables[0]):
        notes.warn(
            f"{tables[0][0].path}: several columns are named {wanted[0]!r}, and only the first is "
            f'read. Set history.meter_column to "{wanted[0]}*" to sum them, or "{wanted[0]} #1".',
            Question("meter_column", (f"{wanted[0]}*", f"{wanted[0]} #1")),
        )
    return _with_turns_merged([*terms.values()], notes)


def _named(tables: Sequence[list[Column]], name: str, notes: Notes) -> list[Term]:
    chosen = []
    for columns in tables:
        exact = [c for c in columns if name.lower() in _spellings(c)]
        found = exact or [column for column in columns if column.header.answers_to(name)]
        if len({column.device for column in found}) < len(found):
            raise _choice_needed(found, f"{name!r} fits several columns")
        chosen += found
    if terms := [chosen] if chosen else _fitting(tables, name, notes):
        return terms
    hint = did_you_mean(name, [column.header.name for column in tables[0]])
    raise _choice_needed(tables[0], f"no column of numbers is named {name!r}{hint}")


def _spellings(column: Column) -> tuple[str, ...]:
    """The second of two columns with one name is "P #2", so the first may be "P #1"."""
    name = column.header.name.lower()
    return name, f"{name} #1", _column_of(column).lower()


def _fitting(tables: Sequence[list[Column]], pattern: str, notes: Notes) -> list[Term]:
    """Only * and ? are special, since brackets hold units."""
    form = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    terms: dict[str, Term] = {}
    for column in (column for columns in tables for column in columns):
        bare = re.sub(r"\s*[(\[].*?[)\]]", "", name := column.header.name)
        if any(re.fullmatch(form, each, re.IGNORECASE) for each in (name, bare)):
            terms.setdefault(name, []).append(column)
    firsts = [term[0] for term in terms.values()]
    units = [stated_unit(column.header) for column in firsts]
    if len({unit.energy if isinstance(unit, Unit) else unit for unit in units}) > 1:
        raise _choice_needed(firsts, f"{pattern!r} fits columns of different sorts")
    if terms:
        notes.say(f"{pattern!r} stands for {listed([*terms])}.")
    return [*terms.values()]


def _with_turns_merged(terms: list[Term], notes: Notes) -> list[Term]:
    """A tariff's registers each have rows only while it is their turn. Together they are one."""
    if len(terms) == 1:
        return terms
    merged: list[tuple[Term, FloatArray]] = []
    for term in terms:
        whole = Column.joined(term)
        times = whole.times[np.isfinite(whole.times + whole.values)]
        for at, (other, taken) in enumerate(merged if not counts_up(whole.values) else ()):
            alike = stated_unit(other[0].described) == stated_unit(whole.described)
            if alike and np.isin(times, taken).sum() <= MOST_SHARED * min(len(times), len(taken)):
                said = listed([other[0].header.name, whole.header.name])
                notes.say(f"{said} take turns, and are read as one.")
                merged[at] = _by_table(other + term), np.append(taken, times)
                break
        else:
            merged.append((term, times))
    return [term for term, _ in merged]


def _by_table(columns: Term) -> Term:
    """One for each table, under the first one's header."""
    ordered = sorted(columns, key=lambda each: (each.path, id(each.timing)))
    groups = (Column.joined([*group]) for _, group in groupby(ordered, lambda c: id(c.timing)))
    return [replace(each, header=columns[0].described) for each in groups]


def _of_each_device(kind: str, columns: list[Column], notes: Notes) -> list[Column]:
    if len({column.device for column in columns}) == 1:
        return [_likeliest(kind, columns, notes)]
    # Each is named by its device and its column, and the choice is among the columns.
    first = [each for each in columns if each.device == columns[0].device]
    bare = [replace(each, header=replace(each.header, name=_column_of(each))) for each in first]
    chosen = _likeliest(kind, bare, notes).header.texts[1:]
    return [each for each in columns if each.header.texts[1:] == chosen]


def _column_of(column: Column) -> str:
    return column.header.name.removeprefix(f"{column.device} ")


def _likeliest(kind: str, columns: list[Column], notes: Notes) -> Column:
    every = [column for column in columns if column.header.key not in (LIMIT, AVAILABLE)]
    if len(every) == 1:
        return every[0]
    found = [c for c in every if re.fullmatch(_SURELY, c.header.key)]
    if kind == "price":
        found = found or [c for c in every if re.search(_PRICE, c.header.key)]
    found = found or _like_a_meter(kind, every)
    if len(found) != 1:
        rest = [column for column in every if column not in found]
        found.sort(key=_unlikeness)
        raise _choice_needed(found + rest, "several columns could be the meter")
    if found[0].header.key not in ("power_kw", "price"):
        notes.say(f"The meter is {found[0].header.name!r}; history.meter_column changes that.")
    return found[0]


def _unlikeness(column: Column) -> tuple[bool, ...]:
    """An inverter's export has hundreds of columns, and its AC power is the one to offer first."""
    key, unit = column.header.key, stated_unit(column.header)
    is_power = isinstance(unit, Unit) and not unit.energy
    return not re.fullmatch(_AC_POWER, key), not is_power, bool(re.search(_NOT_THE_PLANT, key))


def _like_a_meter(kind: str, columns: list[Column]) -> list[Column]:
    ours, others = (_USED, _MADE) if kind == "load" else (_MADE, _USED)
    units = {column: stated_unit(column.header) for column in columns}
    found = [
        column
        for column, unit in units.items()
        if isinstance(unit, Unit)
        or (unit is None and re.search(f"power|energy|{ours}", column.header.key))
    ] or columns
    plain = [c for c in found if not re.search(f"{others}|{_NOT_THE_PLANT}", c.header.name.lower())]
    energies = [unit.energy for unit in map(units.get, plain) if isinstance(unit, Unit)]
    # Beside its own counter, power is the finer record.
    if len(plain) == 2 and sorted(energies) == [False, True]:
        return [plain[energies.index(False)]]
    return plain if len(plain) == 1 else found


def _choice_needed(columns: list[Column], cause: str) -> Ambiguous:
    names = [column.header.name for column in columns]
    return Ambiguous(
        f"{columns[0].path}: {cause}. Set history.meter_column to one of {listed(names)}; or to a "
        "list of them or a pattern with *, which are summed.",
        Question("meter_column", names),
    )
