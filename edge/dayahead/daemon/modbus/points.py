"""One number in a device: at a register that the site file gives, or where SunSpec has it."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dayahead.daemon.modbus.words import from_words, not_implemented, word_count
from dayahead.site.ports import ModbusSource, NumberType

# So many registers from an address on. It raises DeviceError.
Read = Callable[[int, int], Sequence[int]]

SUNSPEC_BASES, SUNSPEC_MARK, LAST_MODEL, MOST_MODELS = (
    (40000, 0, 50000),
    [0x5375, 0x6E53],
    0xFFFF,
    64,
)
LARGEST_EXPONENT = 10
SLEEPING, METERS = 2, range(200, 300)


class DeviceError(Exception):
    """The device could not be read."""

    is_lasting = False


class NoSuchPoint(DeviceError):
    """The device answers, and doesn't have what was asked for."""

    is_lasting = True


class Place(NamedTuple):
    """A value's offset in a model, after the id and the length, and that of its scale factor."""

    offset: int
    form: NumberType
    scale: int | None = None


class SunSpecLayout(NamedTuple):
    power: Place
    exported: Place
    imported: Place | None = None
    # An inverter's operating state.
    state: int | None = None


_INVERTER = SunSpecLayout(Place(12, "int16", 13), Place(22, "uint32", 24), state=36)
_FLOAT_INVERTER = SunSpecLayout(Place(20, "float32"), Place(30, "float32"), state=46)
_METER = SunSpecLayout(Place(16, "int16", 20), Place(36, "uint32", 52), Place(44, "uint32", 52))
_FLOAT_METER = SunSpecLayout(Place(26, "float32"), Place(58, "float32"), Place(66, "float32"))
# In the order in which they are preferred, so an inverter comes before a meter that it reports.
MODELS = {
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    701: SunSpecLayout(Place(8, "int16", 114), Place(17, "uint64", 118), Place(21, "uint64", 118)),
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
}


def register_value(read: Read, source: ModbusSource) -> float:
    """NaN if the device says that it has none."""
    at, form, scale_at = source.first_register, source.type, source.scale_register
    assert at is not None
    assert form
    missing = (not_implemented(form),) if source.missing is None else source.missing
    words, exponent = _with_exponent(read, at, word_count(form), scale_at)
    value = from_words(words, form, source.word_order)
    return math.nan if value in missing else _scaled(value, exponent)


class SunSpecPoint:
    """A device's power in W, or its counter in Wh.

    What is `consumed` is looked for in a meter alone, and its counter is of what was imported.
    """

    def __init__(self, wanted: int | None, is_counter: bool, consumed: bool) -> None:
        self._wanted, self._is_counter, self._consumed = wanted, is_counter, consumed
        # The model's number, and the address of its id.
        self._found: tuple[int, int] | None = None

    def value(self, read: Read) -> float:
        """NaN if the device says that it has none."""
        found, self._found = self._found, None
        number, address = found or self._search(read)
        model = MODELS[number]
        counter = model.imported if self._consumed else model.exported
        if (place := counter if self._is_counter else model.power) is None:
            raise NoSuchPoint(f"SunSpec model {number} has no counter of what is imported")
        at, form, scale_at = place
        size = max(at + word_count(form), (scale_at or 0) + 1, (model.state or 0) + 1)
        # With its id, since new firmware or another setting moves the models.
        now_there, _, *words = read(address, 2 + size)
        if now_there != number:
            raise NoSuchPoint(f"its SunSpec model {number} has moved")
        self._found, value = (number, address), from_words(words[at:], form)
        if value == not_implemented(form) or (self._is_counter and not value):
            value = math.nan
        value = _scaled(value, 0 if scale_at is None else from_words(words[scale_at:], "int16"))
        asleep = model.state and words[model.state] == SLEEPING and not self._is_counter
        return 0.0 if asleep and math.isnan(value) else value

    def _search(self, read: Read) -> tuple[int, int]:
        present: dict[int, int] = {}
        for number, address in _models(read):
            present.setdefault(number, address)
        usual = (number for number in MODELS if number in METERS or not self._consumed)
        for number in [self._wanted] if self._wanted else usual:
            if number in present:
                return number, present[number]
        sort = "a meter" if self._consumed else "an inverter or a meter"
        wanted = f"model {self._wanted or f'of {sort}'}"
        raise NoSuchPoint(f"it has no SunSpec {wanted}, only {', '.join(map(str, present))}")


def _models(read: Read) -> Iterator[tuple[int, int]]:
    """Each model's number and address. Some devices end the list with a refusal, or with zeros."""
    address = _first_model(read)
    for _ in range(MOST_MODELS):
        try:
            number, length = read(address, 2)
        except NoSuchPoint:
            return
        if number in (LAST_MODEL, 0):
            return
        yield number, address
        address += 2 + length


def _first_model(read: Read) -> int:
    for base in SUNSPEC_BASES:
        try:
            if [*read(base, 2)] == SUNSPEC_MARK:
                return base + 2
        except NoSuchPoint:
            continue
    raise NoSuchPoint("it has no SunSpec map. Switch that on, check unit_id, or give a register")


def _with_exponent(
    read: Read, at: int, count: int, scale_at: int | None
) -> tuple[Sequence[int], float]:
    """A scale factor may change with its value, so the two must be of one moment."""
    if scale_at is None:
        return read(at, count), 0
    if at - 1 <= scale_at <= at + count:
        first = min(at, scale_at)
        words = read(first, count + 1)
        return words[at - first :], from_words(words[scale_at - first :], "int16")
    # What lies between may not be readable.
    before, words, after = read(scale_at, 1), read(at, count), read(scale_at, 1)
    return words, from_words(after, "int16") if before == after else math.nan


def _scaled(value: float, exponent: float) -> float:
    """
    >>> _scaled(1234, -1), _scaled(1234, -32768)
    (123.4, nan)
    """
    sound = abs(exponent) <= LARGEST_EXPONENT and math.isfinite(value)
    return value / 10**-exponent if sound else math.nan
