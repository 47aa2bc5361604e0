"""Files of records that are no table: Australia's NEM12, and a Solar-Log's scripts."""

import csv
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from dayahead.basics.errors import HistoryError
from dayahead_trainer.history.reading.grids import Grid

NEM12 = "NEM12"
_MINUTES_A_DAY = 1440
# By the first letter of a stream's suffix.
_FLOWS = {"B": " (generated)", "E": " (consumed)"}
_SOLAR_LOG_LINE = r'(?:m\[mi|da\[dx|mo\[mx|ye\[yx)\+\+\]\s*=\s*"([^"]*)"'

Lines = dict[int, list[str]]


def is_nem12(start: str) -> bool:
    """Retailers often leave out its first record."""
    return bool(re.match(r'"?(100"?,"?NEM12|200"?,.*\s+"?300"?,"?\d{8}"?,)', start))


def is_solar_log(start: str) -> bool:
    return bool(re.search(rf"(?m)^\s*{_SOLAR_LOG_LINE}", start))


def nem12_grids(path: Path, text: str) -> list[Grid]:
    """A row for each stream and day, in a grid for each length of interval."""
    days: dict[int, Lines] = defaultdict(dict)
    records = [*csv.reader(text.splitlines())]
    several = len({record[1] for record in records if record[:1] == ["200"] and record[1:]}) > 1
    stream, row, count = list[str](), list[str](), 0
    for line, (sort, *fields) in enumerate((record or [""] for record in records), 1):
        try:
            if sort == "200":
                name = f"{fields[0]} " * several + fields[3] + _FLOWS.get(fields[3][:1], "")
                stream, count = [name, fields[6]], _MINUTES_A_DAY // int(fields[7])
            elif sort == "300":
                day, values, quality = fields[0], fields[1 : count + 1], fields[count + 1]
                if not re.match("[AEFNSV]", quality):
                    raise ValueError(f"its stream has {count} values a day, and this has more")
                values = [""] * count if quality.startswith("N") else values
                row = days[count][line] = [f"{day[:4]}-{day[4:6]}-{day[6:]}", *stream, *values]
            elif sort == "400" and fields[2].startswith("N"):
                for interval in range(int(fields[0]), int(fields[1]) + 1):
                    row[2 + interval] = ""
        except (IndexError, ValueError, ZeroDivisionError) as error:
            cause = "it is cut short" if isinstance(error, IndexError) else error
            raise HistoryError(f"{path}, line {line}: not a {sort} of NEM12: {cause}.") from None
    grids = []
    for count, rows in days.items():
        clocks = (divmod(at * _MINUTES_A_DAY // count, 60) for at in range(count))
        header = ["date", "series", "unit", *(f"{hour}:{minute:02d}" for hour, minute in clocks)]
        grids.append(_grid(path, {-1: [NEM12], 0: header} | rows))
    return grids


def solar_log_grid(path: Path, text: str) -> Grid:
    """Each line has a time, and between bars each device's values, of which the first is W."""
    rows: Lines = {}
    for line, content in enumerate(text.splitlines(), 1):
        if found := re.search(_SOLAR_LOG_LINE, content):
            time, *devices = found[1].split("|")
            rows[line] = [time, *(device.partition(";")[0] for device in devices)]
    names = (f"Inverter {at} (W)" for at in range(1, max(map(len, rows.values()), default=0)))
    return _grid(path, {0: ["time", *names]} | rows)


def _grid(path: Path, rows: Lines) -> Grid:
    grid = Grid.of_rows(path, [*rows.values()])
    return replace(grid, cells=grid.cells.set_axis([*rows]))
