"""Hand out the sites that are not current, keep their bundles, and sum it up."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.basics.files import replacing
from dayahead.basics.text import aligned
from dayahead.bundle import read_bundle
from dayahead.site import load_site
from dayahead_trainer.fleet.jobs import Job, Result, run_job
from dayahead_trainer.fleet.workers import executor_for
from dayahead_trainer.progress import Progress
from dayahead_trainer.score_tables import cell
from dayahead_trainer.scores import ENSEMBLE


@dataclass
class Entry:
    name: str
    bundle: Path | None = None
    fingerprint: str = ""
    outcome: str = "failed"
    problem: str = ""
    seconds: float | None = None


@dataclass(frozen=True)
class Order:
    out: Path
    until: date | None = None
    method: str | None = None
    force: bool = False


def train_fleet(
    paths: list[Path], order: Order, scheduler: str | None, jobs: int | None, progress: Progress
) -> bool:
    """Write `<id>.bundle` for each site, and print the table. False if any site failed."""
    entries: list[Entry] = []
    running: dict[Future[Result], Entry] = {}

    def collect(finished: Iterable[Future[Result]]) -> None:
        for future in finished:
            _keep(entry := running.pop(future), future)
            progress.note(
                f"{entry.name}: {entry.outcome} ({len(entries) - len(running)} of {len(paths)})"
            )

    order.out.mkdir(parents=True, exist_ok=True)
    with executor_for(scheduler, jobs) as (executor, room):
        # Sites are read as there is room for them, so memory doesn't grow with the fleet.
        for path in paths:
            entries.append(entry := Entry(str(path)))
            if job := _prepared(entry, path, order, entries):
                running[executor.submit(run_job, job)] = entry
            if len(running) >= room:
                collect(wait(running, return_when=FIRST_COMPLETED).done)
        while running:
            collect(wait(running, return_when=FIRST_COMPLETED).done)
    print(
        aligned(
            [
                ["site", "outcome", "days", "validation MAE", "skill", "MB", "seconds"],
                *map(_row, entries),
            ]
        )
    )
    for entry in (entry for entry in entries if entry.problem):
        print(f"{entry.name}: {entry.problem}")
    for entry in (entry for entry in entries if entry.outcome == "trained" and entry.bundle):
        for warning in read_bundle(str(entry.bundle)).manifest.warnings:
            print(f"{entry.name}: WARNING: {warning}")
    counts = Counter(entry.outcome for entry in entries)
    print(
        f"\n{', '.join(f'{count} {outcome}' for outcome, count in counts.items())}. Bundles are "
        f"in {order.out}"
    )
    return not counts["failed"]


def _prepared(entry: Entry, path: Path, order: Order, entries: list[Entry]) -> Job | None:
    """The site's job, unless it is current or can't be read."""
    try:
        site = load_site(path).replacing("forecast", method=order.method)
        bundle = order.out / f"{site.site.id}.bundle"
        if any(str(other.bundle).lower() == str(bundle).lower() for other in entries):
            raise SiteError(f"another site file has the id {site.site.id}.")
        entry.name, entry.bundle = site.site.id, bundle
        job = Job.of(site, order.until)
    except (DayaheadError, OSError) as error:
        entry.problem = str(error)
        return None
    entry.fingerprint = job.fingerprint
    try:
        if not order.force and _seal_path(bundle).read_text(encoding="ascii") == _seal(
            entry, bundle.read_bytes()
        ):
            entry.outcome = "current"
            return None
    except (OSError, UnicodeError):
        pass
    return job


def _keep(entry: Entry, future: Future[Result]) -> None:
    """A site that fails keeps the bundle that it had."""
    try:
        result = future.result()
        entry.problem, entry.seconds = result.problem, result.seconds
        if result.bundle and entry.bundle:
            for path, content in (
                (entry.bundle, result.bundle),
                (_seal_path(entry.bundle), _seal(entry, result.bundle).encode()),
            ):
                with replacing(path) as draft:
                    draft.write_bytes(content)
            entry.outcome = "trained"
    except (Exception, CancelledError) as error:  # a cluster can fail in any way
        entry.problem = f"{type(error).__name__}: {error}"


def _seal_path(bundle: Path) -> Path:
    return bundle.with_name(f".{bundle.name}.inputs")


def _seal(entry: Entry, bundle: bytes) -> str:
    return f"{entry.fingerprint} {hashlib.sha256(bundle).hexdigest()}"


def _row(entry: Entry) -> list[str]:
    if entry.outcome == "failed" or entry.bundle is None:
        return [entry.name, entry.outcome, *"----", cell(entry.seconds, ".0f")]
    manifest = read_bundle(entry.bundle).manifest
    scores = manifest.validation.scores.get(ENSEMBLE) if manifest.validation else None
    errors = [cell(scores.mae, ".4g"), cell(scores.skill, "+.2f")] if scores else ["-", "-"]
    size = f"{entry.bundle.stat().st_size / 1e6:.2f}"
    return [
        entry.name,
        entry.outcome,
        str(manifest.training.days),
        *errors,
        size,
        cell(entry.seconds, ".0f"),
    ]
