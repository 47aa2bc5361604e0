"""`dayahead check`: report on a site's history, with a picture of its days and hours."""

import shutil
import sys
import textwrap
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR, iso_day
from dayahead.kinds import kind_of
from dayahead.numerics.arrays import known_mean
from dayahead.site import Site
from dayahead_trainer.history import History, Output, Series, load_history
from dayahead_trainer.history.loading import read_meter
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.series import WARNING
from dayahead_trainer.onboarding import findings
from dayahead_trainer.onboarding.findings import DayGrid, Finding
from dayahead_trainer.onboarding.meter_findings import MOST_FAULTY, meter_findings
from dayahead_trainer.onboarding.mount_findings import mount_findings
from dayahead_trainer.survey import closed_days, suspicions
from dayahead_trainer.training.physics import fit_physics


def check_history(site: Site, page: Path | None) -> bool:
    """Print the findings. False if any is a problem."""
    notes = Notes()
    read = History(read_meter(site, notes), [])
    output = Output.as_read(site, read)
    meter = output.made if len(output.made.times) else read.meter
    grid, found = findings.day_grid(site, meter), []
    size = [findings.size_finding(site, meter)] if site.site.kind in ("pv", "wind") else []
    try:
        history = load_history(site)
    except HistoryError as error:
        history = replace(read, notes=tuple(notes.lines))
        found += [] if any(each.problem for each in size) else [Finding("files", str(error), True)]
    days = closed_days(site, kind_of(site, fit_physics(site, history)), history)
    # A wrong unit or clock would be blamed on all sorts of other things.
    unreadable = any(each.problem for each in found + size)
    causes = [] if unreadable else suspicions(site, days, history.impossible)
    if site.site.kind == "pv":
        # These bend the day's curve, which would pass for a wrong clock or azimuth.
        bent = {each.cause.name for each in causes} - {"clock", "weak", "capacity"}
        stuck = np.isin(grid.days, [d for d, p in days.items() if "frozen" in p.record.set_aside])
        moving = replace(grid, values=np.where(stuck[:, None], np.nan, grid.values))
        found += () if bent else findings.clock_findings(site, moving)
        unreadable |= any(each.problem for each in found)
        if not (bent or unreadable or stuck.mean() > MOST_FAULTY):
            found += mount_findings(site, Output.of(site, history))
        found.append(findings.clipping_finding(site, grid))
        for what, series in _irradiance(history).items():
            sky = findings.day_grid(site, series)
            clock = [*findings.clock_findings(site, sky, what)]
            found += clock
            # A wrong clock moves the light to hours that have less.
            if not any(each.problem for each in clock):
                found += findings.irradiance_finding(site, sky, what)
    found += filter(None, [None if unreadable else findings.export_limit_finding(site, history)])
    found += [*size, findings.gap_finding(site, grid)]
    # A meter that stands still does so whatever its unit or clock.
    found += [
        finding
        for finding in meter_findings(site, days, causes)
        if finding.topic in ("frozen", "inputs") or not unreadable
    ]

    found = [Finding("files", warning, True) for warning in history.warnings] + found

    span = f"{iso_day(grid.days[0])} to {iso_day(grid.days[-1])}"
    print(
        *(note for note in history.notes if not note.startswith(WARNING)),
        f"{len(meter.times):,} readings, every {meter.cadence / 60:.3g} min, {span}.",
        sep="\n",
    )
    print(f"\n{picture(grid)}\n")
    for each in found:
        label = f"{'PROBLEM' if each.problem else 'ok':8}{each.topic:10}"
        print(
            textwrap.fill(each.text, 100, initial_indent=label, subsequent_indent=" " * len(label))
        )
    if page:
        _write_page(site, grid, found, page)
        print(f"\nWrote {page}")
    return not any(each.problem for each in found)


def _irradiance(history: History) -> dict[str, Series]:
    parts: dict[str, list[Series]] = defaultdict(list)
    columns = [("Forecast", n, r.times, v) for r in history.runs for n, v in r.values.items()]
    columns += [("Observed", n, each.times, each.values) for n, each in history.observed.items()]
    for sort, name, times, values in columns:
        if (key := key_of(name)).variable == "ghi" and not key.is_ensemble_member:
            parts[f"{sort} {name}"].append(Series.of(times, values))
    found = {what: Series.joined(each) for what, each in parts.items()}
    return {what: series for what, series in found.items() if 0 < series.cadence <= HOUR}


def picture(grid: DayGrid) -> str:
    """Hours down, days across. Darker is more; a dot is missing."""
    shades = " ░▒▓█" if (sys.stdout.encoding or "").lower().startswith("utf") else " -+*#"
    hourly = known_mean(grid.values.reshape(len(grid.days), 24, -1), axis=2)
    width = min(len(grid.days), max(shutil.get_terminal_size().columns - 8, 30), 110)
    columns = np.array([known_mean(part) for part in np.array_split(hourly, width)])
    levels = np.ceil(4 * np.clip(columns / max(np.nanquantile(columns, 0.99), 1e-12) - 0.01, 0, 1))
    lines = [
        f"{hour:02d}:00 |"
        + "".join("." if np.isnan(level) else shades[int(level)] for level in row)
        for hour, row in enumerate(levels.T)
    ]
    dates = iso_day(grid.days[0]).ljust(max(width - 10, 11)) + iso_day(grid.days[-1])
    return "\n".join(
        [
            *lines,
            f"{'':7}{dates}",
            f"{'':7}Standard time. {shades[-1]} is the most; a dot is missing.",
        ]
    )


def _write_page(site: Site, grid: DayGrid, found: list[Finding], path: Path) -> None:
    from dayahead_trainer.report import charts, layout

    rows = [
        ["", "check", "finding"],
        *(["PROBLEM" if f.problem else "ok", f.topic, f.text] for f in found),
    ]
    figure = charts.days_and_hours([*map(iso_day, grid.days)], grid.values, kind_of(site).unit)
    sections = [
        layout.section("Findings", "", layout.table(rows, prose=True), wide=True),
        layout.chart(
            "Days and hours",
            "In standard time, so a sound clock shows no steps. Grey is missing.",
            figure,
            wide=True,
        ),
    ]
    layout.write_page(path, site.site.id, "<p>A check of the history.</p>", sections)
