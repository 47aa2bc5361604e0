"""Numbers as 16-bit words. Within a word, Modbus always has the high byte first."""

import struct
from collections.abc import Sequence

from dayahead.site.ports import NumberType, WordOrder

_CODES = {"int16": "h", "int32": "i", "int64": "q", "float32": "f", "float64": "d"}
_CODES |= {"uint16": "H", "uint32": "I", "uint64": "Q"}


def word_count(form: NumberType) -> int:
    return struct.calcsize(f">{_CODES[form]}") // 2


def to_words(value: float, form: NumberType, order: WordOrder) -> tuple[int, ...]:
    """
    >>> to_words(1.5, "float32", "high-first"), to_words(65537 + 1, "uint32", "low-first")
    ((16320, 0), (2, 1))
    """
    words = struct.unpack(f">{word_count(form)}H", struct.pack(f">{_CODES[form]}", value))
    return words if order == "high-first" else words[::-1]


def from_words(words: Sequence[int], form: NumberType, order: WordOrder = "high-first") -> float:
    """The number that these words start with.

    >>> from_words([65535, 65534, 7], "int32"), from_words([0, 16320], "float32", "low-first")
    (-2, 1.5)
    """
    own = words[: word_count(form)][:: 1 if order == "high-first" else -1]
    return struct.unpack(f">{_CODES[form]}", struct.pack(f">{len(own)}H", *own))[0]


def not_implemented(form: NumberType) -> float:
    """What SunSpec, and most makers, send in place of a value.

    >>> not_implemented("int16"), not_implemented("uint32"), not_implemented("float32")
    (-32768, 4294967295, nan)
    """
    bits = 16 * word_count(form)
    return {"i": -(2 ** (bits - 1)), "u": 2**bits - 1}.get(form[0], float("nan"))
