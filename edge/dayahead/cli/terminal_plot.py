"""Draw a forecast in a terminal, with no plotting library."""

import os
import shutil
import sys
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.numerics.arrays import FloatArray

_MARKS = {"band": ("░", ".", "2;36"), "forecast": ("●", "o", "1;36"), "actual": ("x", "x", "1;33")}


def plot_forecast(
    message: dict[str, Any], zone: ZoneInfo, actual: FloatArray | None = None, height: int = 16
) -> str:
    """A published forecast with its band and, if given, what was measured in the same slots."""
    value, bands = np.array(message["value"]), sorted(message["quantiles"].items())
    low, high = (np.array(bands[end][1]) if bands else value for end in (0, -1))
    measured = np.full(len(value), np.nan) if actual is None else actual
    lit = np.flatnonzero((high != 0) | (measured > 0))
    first, last = (max(lit[0] - 1, 0), min(lit[-1] + 1, len(value) - 1)) if len(lit) else (0, 0)
    top = max(high.max(), value.max(), np.nan_to_num(measured).max(), 1e-9)
    bottom = min(low.min(), 0)
    width = min(max(shutil.get_terminal_size().columns - 12, 30), 100)
    places = np.linspace(first, last, width)

    def rows(values: FloatArray) -> FloatArray:
        along = (np.interp(places, np.arange(len(values)), values) - bottom) / (top - bottom)
        return np.round(along * (height - 1))

    grid, heights = np.full((height, width), " ", object), np.arange(height)[:, None]
    grid[(heights >= rows(low)) & (heights <= rows(high))] = _mark("band")
    grid[heights == rows(value)] = _mark("forecast")
    grid[heights == rows(np.maximum(measured, bottom))] = _mark("actual")
    digits = max(2 - int(np.floor(np.log10(max(top, 0.01)))), 0)
    lines = [f"{message['unit']:>8}"]
    for row in reversed(range(height)):
        label = f"{bottom + (top - bottom) * row / (height - 1):.{digits}f}" if row % 3 == 0 else ""
        lines.append(f"{label:>8} |{''.join(grid[row])}")
    legend = [f"{_mark('forecast')} forecast"]
    legend += [f"{_mark('band')} {bands[0][0]} to {bands[-1][0]}"] if len(bands) > 1 else []
    legend += [f"{_mark('actual')} measured"] if actual is not None else []
    axis = _time_axis(message["time"][first : last + 1], zone, width)
    return "\n".join([*lines, *axis, " " * 10 + "   ".join(legend)])


def _time_axis(stamps: list[str], zone: ZoneInfo, width: int) -> list[str]:
    """Hours; or over more than two days, each day's start."""
    times = [datetime.fromisoformat(stamp).astimezone(zone) for stamp in stamps]
    by_day = times[-1] - times[0] > timedelta(days=2)
    ticks, labels = ["-"] * width, ""
    for slot, local in enumerate(times):
        column = round(slot / max(len(times) - 1, 1) * (width - 1))
        if by_day:
            due, label = slot > 0 and local.date() != times[slot - 1].date(), f"{local:%a %d}"
        else:
            due, label = local.astimezone(UTC).minute == 0, f"{local:%H:%M}"
        # An hour is centred under its tick, and a day starts at its own.
        place = column + 2 * by_day
        if due and (not labels or place > len(labels) + 2 * (not by_day)):
            ticks[column], labels = "+", labels.ljust(place) + label
    return [" " * 9 + "+" + "".join(ticks), " " * 8 + labels]


def _mark(name: str) -> str:
    fancy, plain, colour = _MARKS[name]
    mark = fancy if (sys.stdout.encoding or "").lower().startswith("utf") else plain
    coloured = sys.stdout.isatty() and "NO_COLOR" not in os.environ
    return f"\x1b[{colour}m{mark}\x1b[0m" if coloured else mark
