"""The register map. It is released: add to it, and never move anything.

`scripts/write-schemas` makes the manual's tables from it.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple
from weakref import ref

from dayahead.basics.timeline import MOST_DAYS_AHEAD
from dayahead.daemon.latest import Latest
from dayahead.daemon.modbus.words import to_words, word_count
from dayahead.daemon.snapshot import Snapshot
from dayahead.numerics.arrays import FloatArray
from dayahead.outputs.alarms import WHAT_TO_DO
from dayahead.outputs.figures import day_names
from dayahead.outputs.plc import figures_of
from dayahead.site.ports import NumberType, WordOrder

MAP_VERSION, ALARM_WORDS, NEXT_SLOTS = 1, 4, 24
# A day of 25 hours, in 5-minute slots.
MOST_SLOTS = 300
MODES = (None, "full", "no-weather", "cold-start")

Values = Mapping[str, float]


class Register(NamedTuple):
    """With `repeats`, it is so many in a row, named `name/0` and on."""

    name: str
    form: NumberType
    meaning: str
    repeats: int = 1

    @property
    def names(self) -> list[str]:
        numbered = [f"{self.name}/{at}" for at in range(self.repeats)]
        return numbered if self.repeats > 1 else [self.name]

    @property
    def words(self) -> int:
        return self.repeats * word_count(self.form)


class Block(NamedTuple):
    start: int
    meaning: str
    layout: tuple[Register, ...]
    values: Callable[[Snapshot], Values]

    @property
    def addresses(self) -> range:
        return range(self.start, self.start + sum(each.words for each in self.layout))


# Every block starts so, and one read then has its numbers together with their standing.
HEAD = (
    Register("state", "uint16", "0: no forecast yet. **1: fresh.** 2: stale. 3: stopped."),
    Register("sequence", "uint16", "goes up with each forecast, and wraps round"),
)
STATUS = (
    *HEAD,
    Register("heartbeat", "uint16", "goes up each second while the site's loop turns, and wraps"),
    Register("alarm_count", "uint16", "how many alarms are raised"),
    Register(
        "alarms", "uint16", "a bit for each alarm; bit 0 is the lowest of the first", ALARM_WORDS
    ),
    Register("issued", "uint32", "when the forecast was made"),
    Register("slot_start", "uint32", "the start of the slot that `power_now_kw` is of"),
    Register("step_minutes", "uint16", "the length of a slot"),
    Register("mode", "uint16", "1: full. 2: no weather. 3: no bundle."),
    Register("map_version", "uint16", str(MAP_VERSION)),
)
DAY = (
    Register("energy_{}_kwh", "float32", "the day's energy; today's has what was measured so far"),
    Register("peak_{}_kw", "float32", "its highest slot"),
    Register("peak_{}_time", "uint32", "the start of that slot"),
    Register("peak_{}_minute", "uint32", "the same, in minutes on the site's clock"),
)
FIGURES = (
    *HEAD,
    Register("power_now_kw", "float32", "the mean of the current slot"),
    Register("energy_next_hour_kwh", "float32", "from the next full hour to the one after"),
    Register("energy_remaining_kwh", "float32", "from the current slot to midnight"),
    *(
        each._replace(name=each.name.format(day))
        for day in day_names(MOST_DAYS_AHEAD)
        for each in DAY
    ),
    Register("next", "float32", "kW in the current slot and those after it", NEXT_SLOTS),
)
CURVE = (
    *HEAD,
    Register("start", "uint32", "the start of the day's first slot"),
    Register("step_minutes", "uint16", "the length of a slot"),
    Register("slots", "uint16", "how many slots follow; 0 if there is no such curve yet"),
    Register("kw", "float32", "each slot's mean power", MOST_SLOTS),
)


def alarm_bits(snapshot: Snapshot) -> list[bool]:
    raised = [name in snapshot.alarms for name in WHAT_TO_DO]
    return raised + [False] * (16 * ALARM_WORDS - len(raised))


def _status(snapshot: Snapshot) -> Values:
    bits = sum(raised << bit for bit, raised in enumerate(alarm_bits(snapshot)))
    found = {f"alarms/{word}": bits >> 16 * word & 0xFFFF for word in range(ALARM_WORDS)}
    found |= {"alarm_count": len(snapshot.alarms), "map_version": MAP_VERSION}
    if forecast := snapshot.forecast:
        found |= {"issued": forecast.issued, "slot_start": int(forecast.times[0])}
        found["mode"] = MODES.index(forecast.mode)
    return found | {"step_minutes": snapshot.site.forecast.step_minutes}


def _figures(curve: str, snapshot: Snapshot) -> Values:
    forecast = snapshot.forecast
    return figures_of(forecast, getattr(forecast, curve), NEXT_SLOTS) if forecast else {}


def _tomorrow(snapshot: Snapshot) -> Values:
    if not (forecast := snapshot.forecast):
        return {}
    return _curve(snapshot, forecast.today + 1, forecast.export.value_kw[forecast.tomorrow])


def _day_ahead(lead: int, snapshot: Snapshot) -> Values:
    if not snapshot.forecast:
        return {}
    day = snapshot.forecast.today + lead
    return _curve(snapshot, day, snapshot.day_ahead_kw(day, nominated=True))


def _curve(snapshot: Snapshot, day: int, kw: FloatArray) -> Values:
    site, slots = snapshot.site, {f"kw/{at}": v for at, v in enumerate(kw.tolist()) if v == v}
    about = {"start": site.timeline.day_start(day), "step_minutes": site.forecast.step_minutes}
    return {**about, "slots": len(slots), **slots}


BLOCKS = (
    Block(0, "the site's state", STATUS, _status),
    Block(200, "the figures of the output", FIGURES, partial(_figures, "output")),
    Block(400, "the figures of the export", FIGURES, partial(_figures, "export")),
    Block(1000, "tomorrow's export, as it is forecast now", CURVE, _tomorrow),
    Block(2000, "tomorrow's frozen day-ahead", CURVE, partial(_day_ahead, 1)),
    Block(3000, "today's frozen day-ahead", CURVE, partial(_day_ahead, 0)),
)


class RegisterMap:
    """A site's registers. Any thread may read them."""

    def __init__(self, latest: Latest, order: WordOrder) -> None:
        self.latest, self._order = latest, order
        # By block: the snapshot that its words were made from, and the words.
        self._made: dict[int, tuple[ref[Snapshot], list[int]]] = {}

    def read(self, address: int, count: int) -> list[int] | None:
        """All from one snapshot. None unless they lie within one block."""
        edition, last = self.latest.edition, address + count - 1
        block = next((b for b in BLOCKS if address in b.addresses and last in b.addresses), None)
        if block is None:
            return None
        made, snapshot = self._made.get(block.start), edition.snapshot
        if made is None or made[0]() is not snapshot:
            made = self._made[block.start] = ref(snapshot), self._words(block, snapshot)
        live = [self.latest.condition(edition).freshness, edition.sequence & 0xFFFF]
        live += [self.latest.heartbeat & 0xFFFF] if block.layout is STATUS else []
        return [*live, *made[1][len(live) :]][address - block.start :][:count]

    def _words(self, block: Block, snapshot: Snapshot) -> list[int]:
        values, words = block.values(snapshot), list[int]()
        for register in block.layout:
            absent = math.nan if register.form == "float32" else 0
            for name in register.names:
                words += to_words(values.get(name, absent), register.form, self._order)
        return words
