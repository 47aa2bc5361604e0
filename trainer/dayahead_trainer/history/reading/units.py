"""The unit that a column's header, or a column of units, states."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from dayahead.basics.units import ENERGY, POWER, Conversion, spelled
from dayahead_trainer.history.reading.tables import Header

METER_UNITS = (*POWER, *ENERGY)
_PREFIXES = {
    "": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3, "g": 1e6, "giga": 1e6,
}  # fmt: skip
_MYRIADS = {"千": 1e3, "万": 1e4, "萬": 1e4, "百万": 1e6, "亿": 1e8, "億": 1e8}
_IN_OTHER_SCRIPTS = {
    "千瓦": "kw", "兆瓦": "mw", "瓦": "w", "时": "h", "時": "h",
    "квт": "kw", "мвт": "mw", "вт": "w", "ч": "h",
}  # fmt: skip
_QUALIFIERS = r"[ ,_-]?\b(in|ac|dc|el|avg|mean|net|total)\b\.?|(?<=[wh])_?(ac|dc|el?)$"
_PER_INTERVAL = r"(?<=h) ?(/|per) ?(\d+ ?min\w*\.?|interval|period|hh)$"
# "10 kW" alone is more often a plant's size than a factor.
_WATTS = (
    r"(?:(?:x|\*) ?(?P<times>10+)|10\^(?P<power>\d)|(?P<part>0\.0*1))? ?"
    rf"(?P<myriad>{'|'.join(_MYRIADS)})?(?P<prefix>{'|'.join(_PREFIXES)}) ?w(?:atts?)?"
    r"(?P<hours>[ .·*-]?(?:h|hrs?|hours?|std|stunden?))?"
)
# Units of other things, which would pass for kW.
_OTHER_UNITS = (
    r"[km]?(v|a|ah|va|vah|var|varh|hz)|[kmg]?j|m?m?btu|therms?|[cm]cf|n?m\^?3|ft3|l|lit(re|er)s?"
    r"|gal|kg|hp|%|pct|percent|p\.?u\.?|°.?|deg ?[cf]?|[€$£]|eur|usd|gbp|[km]?wp|[mtμ]wh?"
    r"|[kmg]?wh? ?(/|per) ?.*|.*(/|per) ?([km]?wh?|m\^?[23]|s|h)|[^\x00-\x7f]{1,3}[km]?wh?"
)
# This may be a factor, or the plant's size, or say that the values were multiplied.
_ROUND_NUMBER = r"(?<![\d.,])(10+|1[.,]000|10\^\d) ?[kmg]?wh?\b|wh? ?[x*/] ?10"
_OTHERS_IN_A_NAME = (
    r"(?i)(?:\b|_)(m3|[km]va|[km]?varh|[km]var|pct|percent|[km]?wh?(?:/|.per.)(?:m.?2?|kwp?))$"
)


class Unit(NamedTuple):
    """`factor` turns it into kW, or into kWh if it is an `energy`."""

    name: str
    factor: float
    energy: bool


def meter_unit(text: str) -> Unit | None:
    """
    >>> meter_unit("万kW"), meter_unit("kWh/15min").energy, meter_unit("kWh/m²")
    (Unit(name='万kW', factor=10000.0, energy=False), True, None)
    """
    if re.fullmatch(r"mWh?", text := text.strip()):
        return None  # a thousandth of a watt, or a slip for a million?
    plain = as_written = _plain(text).removesuffix(".")
    for written, ours in _IN_OTHER_SCRIPTS.items():
        plain = plain.replace(written, ours)
    plain = re.sub(r"wh ?/ ?h$", "w", plain)
    plain = re.sub(_PER_INTERVAL, "", re.sub(_QUALIFIERS, "", plain)).strip()
    if not (found := re.fullmatch(_WATTS, plain)):
        return None
    factor = float(found["times"] or found["part"] or 10 ** int(found["power"] or 0))
    factor *= _MYRIADS.get(found["myriad"], 1) * _PREFIXES[found["prefix"]]
    return Unit(spelled(as_written, POWER | ENERGY) or text, factor, bool(found["hours"]))


def stated_unit(header: Header) -> Unit | str | None:
    """Text is a unit that is neither power nor energy, or is unknown."""
    if header.unit:
        return meter_unit(header.unit) or header.unit
    claims = [*_claims(header)]
    if found := next(filter(None, map(meter_unit, claims)), None):
        return found
    if other := next((each for each in claims if _is_a_unit(each)), None):
        return other
    for text in header.texts[::-1] or (header.name,):
        if named := re.search(_OTHERS_IN_A_NAME, unicodedata.normalize("NFKC", text)):
            return named[1]
        *words, last = re.split(r"[\s_.,:/()\[\]-]+", text.strip(" )]"))
        # As in power_kw, UsageKwh and 実績万kW.
        tail = re.search(r"[万萬千億亿]k?Wh?$|(?i:[km]wh|kw)$|(?<=[a-z])MW$|(?<![kKmMgG])Wh$", last)
        ours = (word for word in words[::-1] if spelled(word, POWER | ENERGY))
        if found := next(
            filter(None, map(meter_unit, [last, tail[0] if tail else "", *ours])), None
        ):
            return found
    return None


def has_possible_factor(header: Header) -> bool:
    """Whether a number may scale its unit, and was not taken so."""
    unit = stated_unit(header)
    scaled = isinstance(unit, Unit) and unit.name not in METER_UNITS
    return not scaled and any(re.search(_ROUND_NUMBER, _plain(each)) for each in _claims(header))


def looks_like_a_unit(text: str) -> bool:
    return bool(meter_unit(text)) or _is_a_unit(text)


def unit_among(header: Header, units: dict[str, Conversion]) -> str | None:
    """One of these, from brackets, a row or column of units, or a word of the name."""
    words = [
        word for text in header.texts or (header.name,) for word in re.split(r"[\s_.,:/-]+", text)
    ]
    found = (spelled(each, units) for each in (header.unit, *_claims(header), *words[::-1]))
    return next(filter(None, found), None)


def unit_claimed(header: Header) -> str:
    """Whatever stands where a unit does, if it looks like one."""
    claims = (c for c in _claims(header) if _is_a_unit(c) or re.fullmatch(r"\w{1,4}/\w{1,4}", c))
    return header.unit or next(claims, "")


def _claims(header: Header) -> Iterator[str]:
    for text in header.texts[::-1] or (header.name,):
        plain = text.replace("\N{FULLWIDTH LEFT PARENTHESIS}", "(")
        plain = plain.replace("\N{FULLWIDTH RIGHT PARENTHESIS}", ")")
        yield from re.findall(r"[(\[](.*?)[)\]]", plain)
        yield from re.findall(r"(?i)(?:kilo|mega)watt(?:.?hours?|stunden?)?|\b[km]?wh/h$", text)
        # A column may well be called A or L.
        if len(text) > 1 or text != header.name:
            yield text


def _is_a_unit(text: str) -> bool:
    return len(text) < 16 and bool(re.fullmatch(_OTHER_UNITS, _plain(text)))


def _plain(text: str) -> str:
    raised = re.sub(r"(?<=10)([²³⁴⁵⁶])", r"^\1", text).replace("\N{MULTIPLICATION SIGN}", "x")
    return unicodedata.normalize("NFKC", raised).strip().lower()
