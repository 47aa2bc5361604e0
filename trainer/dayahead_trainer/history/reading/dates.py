"""Take one date or time of day apart, however it is spelled."""

import re
import unicodedata
from typing import NamedTuple

from dayahead.basics.timeline import HOUR, MINUTE

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic",
)  # fmt: skip
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "sast": 2, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12,
    "nzdt": 13, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_AFTER_CLOCK = (
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr\b|h\b)?"
    rf" ?(?P<zone>{'|'.join(sorted(_ZONES, key=len, reverse=True))})?(?![a-z])"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: ?(?:utc|\[.*\]|\(.*\)))?"
)
_CLOCKS = [
    re.compile(form + _AFTER_CLOCK)
    for form in (
        r"(?<=^\d{8}):(?P<h>\d\d)(?P<m>\d\d)(?P<s>)$",
        r"t?(?<!\d)(?P<h>\d\d?)[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?",
        r"(?<=\d)[ t_](?P<h>\d\d?)[.-](?P<m>\d\d)(?:[.-](?P<s>\d\d))?(?![\d.])",
        r"(?<=\d{8})[ t_]?(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?(?!\d)",
        r"(?<!\d)(?P<h>\d\d?)(?P<m>)(?P<s>)(?= ?[ap]m\b)",
        r"(?<=-\d\d)[ t](?P<h>\d\d?)(?P<m>)(?P<s>)(?!\d)",
    )
]


# A time, and after it another or a duration. A bare hyphen before a time may begin an offset.
RANGE = (
    r"(?i)^(.*?\d[:h]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:z|[+-]\d\d:?\d\d| ?\(?[a-z]{3,4}\)?)??)"
    "(?:(?: - | ?(?:--|[/~\N{EN DASH}\N{EM DASH}]) ?| (?:to|until|bis|tot|al?|à|au) )"
    r"(?:.*\d[:h]\d\d.*|p[\d.tdhms]+)|-\d{1,4}[./-]\d\d?[./-]\d.*:\d\d.*)$"
)


class Piece(NamedTuple):
    """`fields` are a date's three numbers: year, month and day if `settled`, else as written."""

    fields: tuple[int, ...] = ()
    settled: bool = True
    seconds: float | None = None
    offset: int | None = None


def parse_piece(text: str) -> Piece | None:
    """A date, a time of day, or both; None if it is neither. Of a range, it is the start.

    >>> parse_piece("Sat, 1 Jun 2024 2:30 PM +02:00")
    Piece(fields=(2024, 6, 1), settled=True, seconds=52200.0, offset=7200)
    >>> parse_piece("01/06/24")
    Piece(fields=(1, 6, 24), settled=False, seconds=None, offset=None)
    """
    text = re.sub(RANGE, r"\1", " ".join(text.lower().strip("=\"' ").split()))
    seconds = offset = None
    if clock := next(filter(None, (form.search(text) for form in _CLOCKS)), None):
        hour, minute = int(clock["h"]), int(clock["m"] or 0)
        second = float((clock["s"] or "0").replace(",", "."))
        if minute > 59 or second >= 61 or hour > (12 if clock["half"] else 24):
            return None
        hour = hour % 12 + 12 * (clock["half"] == "p") if clock["half"] else hour
        seconds = hour * HOUR + minute * MINUTE + second
        if clock["sign"]:
            size = int(clock["hours"]) * HOUR + int(clock["minutes"] or 0) * MINUTE
            offset = size if clock["sign"] == "+" else -size
        elif clock["zone"]:
            offset = _ZONES[clock["zone"]] * HOUR
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    if not text.strip(" ,t"):
        return Piece((), True, seconds, offset) if clock else None
    found = _date(text)
    return Piece(*found, seconds, offset) if found else None


def _date(text: str) -> tuple[tuple[int, ...], bool] | None:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode()
    words = re.findall(r"[a-z]{3,}", re.sub(r"(?<=[a-z])\?", "", plain))
    numbers = re.findall(r"\d+", plain)
    # The last, since "mar" also begins Tuesday in three languages.
    months = [n for word in words for n, start in enumerate(_MONTHS, 1) if re.match(start, word)]
    if len(words) > 2:
        return None
    if len(numbers) == 1 and re.fullmatch(r"\s*(19|20)\d{6}\s*", plain):
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if months and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return (int(year), months[-1], int(day)), True
    widths = "".join("y" if len(n) == 4 else "n" if len(n) <= 2 else "?" for n in numbers)
    if widths not in ("ynn", "nny", "nnn"):
        return None
    fields = tuple(map(int, numbers))
    if widths != "ynn" and re.search(r"\d\. ?\d+\.", plain) and fields[1] <= 12:
        return fields[::-1], True  # where dates have dots, the day comes first
    return fields, widths == "ynn"


def epoch_unit(number: float) -> float | None:
    """The seconds in one unit, if this counts seconds or finer from 1970 to about now."""
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 6e8 < number * unit < 3.2e9), None)


def looks_like_time(text: str) -> bool:
    if re.fullmatch(r"\d{9,19}(\.\d*)?|\d\.\d+[eE]\+?\d+", text) and epoch_unit(float(text)):
        return True
    return len(text) < 100 and bool((piece := parse_piece(text)) and piece.fields)


def is_serial(text: str) -> bool:
    """Whether this could be a spreadsheet's count of days, from 1982 to 2077."""
    return bool(re.fullmatch(r"\d{5}([.,]\d*)?", text)) and 30_000 < int(text[:5]) < 65_000
