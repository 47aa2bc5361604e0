"""Download past forecasts, at the lead at which the plant would have had them."""

import csv
import hashlib
import json
import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.files import replacing
from dayahead.basics.timeline import DAY, HOUR, Timeline, iso_day, iso_time
from dayahead.decode.replies import decode_reply
from dayahead.facts import WeatherRun
from dayahead.fetch.client import FetchError, OpenMeteo
from dayahead.numerics.arrays import FloatArray
from dayahead.store.export import run_rows

CHUNK_DAYS = 28
# A model run is out this long after the moment that it starts from.
PUBLICATION_DELAY = 6 * HOUR
# The archive keeps what was predicted from one to seven days before each hour.
LEAD_DAYS = range(1, 8)


def download_history(service: OpenMeteo, timeline: Timeline, days: range, out: Path) -> int:
    """Write a run for each day's issue time, and return how many had any values.

    Each reply is kept in a folder beside `out`, so a download that breaks off resumes.
    """
    folder, runs = out.with_name(f"{out.name}.parts"), []
    # Chunks lie on a fixed grid, so that a longer span reuses those of a shorter one.
    for first in range(days.start // CHUNK_DAYS * CHUNK_DAYS, days.stop, CHUNK_DAYS):
        chunk = range(max(first, days.start), min(first + CHUNK_DAYS, days.stop))
        by_lead = _leads(service, _reply(service, chunk, timeline, folder))
        runs += [run for day in chunk if (run := _run_for(day, by_lead, timeline))]
    if not runs:
        raise FetchError(
            f"{service.url} has no forecasts from {iso_day(days.start)} to {iso_day(days.stop)}. "
            "Most of its archive starts in January 2024."
        )
    with replacing(out) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(_rows(runs))
    return len(runs)


def _reply(service: OpenMeteo, chunk: range, timeline: Timeline, folder: Path) -> dict[str, Any]:
    leads = [lead for lead in LEAD_DAYS if lead <= _longest_lead(chunk, timeline)]
    query = {
        "hourly": ",".join(
            f"{name}_previous_day{lead}" for lead in leads for name in service.variables
        ),
        "start_date": iso_time(timeline.day_start(chunk.start))[:10],
        "end_date": iso_time(timeline.day_start(chunk.stop + timeline.days_ahead) + HOUR)[:10],
    }
    digest = hashlib.sha256(json.dumps([service.query, query]).encode()).hexdigest()[:10]
    path = folder / f"{query['start_date']}-{digest}.json"
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        print(f"Fetching {iso_day(chunk.start)} to {iso_day(chunk[-1])}...", file=sys.stderr)
    try:
        reply = service.get(**query)
    except FetchError as error:
        raise FetchError(f"{error} Run the same command again to go on from here.") from None
    # The latest days are still being filled in.
    settled = chunk.stop + timeline.days_ahead + 2 < date.today().toordinal()  # noqa: DTZ011
    if isinstance(reply.get("hourly"), dict) and settled:
        with replacing(path) as draft:
            draft.write_text(json.dumps(reply), encoding="utf-8")
    return reply


def _lead_needed(ends: Any, issued: int) -> Any:
    """`_previous_dayN` was predicted N days before its time, and must have been out by `issued`."""
    return np.maximum(np.ceil((ends + PUBLICATION_DELAY - issued) / DAY), 1)


def _longest_lead(chunk: range, timeline: Timeline) -> int:
    return max(
        _lead_needed(
            timeline.day_start(day + timeline.days_ahead + 1) + HOUR, timeline.issue_moment(day)
        )
        for day in chunk
    )


def _leads(service: OpenMeteo, reply: dict[str, Any]) -> dict[int, WeatherRun]:
    found = {}
    for lead in LEAD_DAYS:
        suffix = f"_previous_day{lead}"
        blocks = {
            key: {
                n.removesuffix(suffix): v
                for n, v in reply.get(key, {}).items()
                if n == "time" or n.endswith(suffix)
            }
            for key in ("hourly", "hourly_units")
        }
        if any(
            cell is not None
            for name, cells in blocks["hourly"].items()
            if name != "time"
            for cell in cells
        ):
            try:
                if run := decode_reply(reply | blocks, None, old=False):
                    found[lead] = run
            except MessageError as error:
                raise FetchError(f"{service.url}: {error}.") from None
    return found


def _run_for(day: int, by_lead: dict[int, WeatherRun], timeline: Timeline) -> WeatherRun | None:
    issued = timeline.issue_moment(day)
    times = np.arange(
        timeline.day_start(day) // HOUR * HOUR,
        timeline.day_start(day + timeline.days_ahead + 1),
        float(HOUR),
    )
    needed, values = _lead_needed(times + HOUR, issued), dict[str, FloatArray]()
    for lead, run in sorted(by_lead.items(), reverse=True):
        rows = np.minimum(np.searchsorted(run.times, times), len(run.times) - 1)
        for name, column in run.values.items():
            usable = (run.times[rows] == times) & (needed <= lead) & np.isfinite(column[rows])
            values.setdefault(name, np.full(len(times), np.nan))[usable] = column[rows][usable]
    known = np.flatnonzero(np.any([np.isfinite(column) for column in values.values()], axis=0))
    if not len(known):
        return None
    end = known[-1] + 1
    return WeatherRun(
        issued=issued, times=times[:end], values={n: v[:end] for n, v in values.items()}
    )


def _rows(runs: list[WeatherRun]) -> Iterator[list[str]]:
    names = sorted({name for run in runs for name in run.values})
    yield ["issued", "time", *names]
    for run in runs:
        yield from run_rows(run, names)
