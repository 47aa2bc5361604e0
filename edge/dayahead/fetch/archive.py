"""Download past forecasts, as the plant would have had them at each issue time."""

import csv
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from dayahead.basics.files import replacing
from dayahead.basics.timeline import iso_day
from dayahead.facts import WeatherRun
from dayahead.fetch.client import FetchError, OpenMeteo
from dayahead.fetch.parts import Parts
from dayahead.fetch.past_issue import PastIssue
from dayahead.fetch.previous_runs import PreviousRuns
from dayahead.fetch.quota import cost_in_words
from dayahead.fetch.single_runs import SingleRuns
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead.slots.around import point_of
from dayahead.store.export import run_rows

CHUNK_DAYS = 28
# After so many days in a row with no run, a model's are not asked for until the next chunk.
MOST_MISSES = 6
# With less of tomorrow's daylight than this, a model is looked for elsewhere, and then warned of.
FILLED = 0.8
_ARCHIVE_LIMITS = (
    "Most of the archive starts in January 2024. A model that reaches only two days, such as "
    "ICON-D2 or HRRR, has tomorrow only from April 2026: add a global one to weather.model."
)


class Download:
    """Each reply is kept in a folder beside `out`, so one that breaks off resumes."""

    def __init__(self, site: Site, days: range, out: Path, url: str | None = None) -> None:
        kind, folder = kind_of(site), out.with_name(f"{out.name}.parts")
        self.service, self._out = OpenMeteo(site, "previous-runs-", url), out
        self._single = SingleRuns(Parts(OpenMeteo(site, "single-runs-", url), folder))
        self._previous = PreviousRuns(Parts(self.service, folder))
        self._issues = [PastIssue.of(site, kind, day) for day in days]
        self._models, self._has_ring = self.service.models or ("",), bool(site.around_km)
        self._hours = "daylight" if kind.physics.has_nights else "hours"
        # For each model, the days that it has from a run of its own.
        self._whole_runs: Counter[str] = Counter()

    @property
    def cost(self) -> str:
        """Of what is not kept yet. Each run that the archive lacks adds a few calls."""
        calls = sum(self._single.calls(issue, self._models) for issue in self._issues)
        for chunk in self._chunks():
            covered = self._single.covered(chunk[0], self._models)
            if rest := [model for model in self._models if model not in covered]:
                calls += self._previous.calls(chunk, rest)
        return cost_in_words(calls, self.service.free)

    def fetch(self) -> None:
        for chunk in self._chunks():
            span = f"{iso_day(chunk[0].day)} to {iso_day(chunk[-1].day)}"
            print(f"Fetching {span}...", file=sys.stderr)
            self._fill_with_whole_runs(chunk)
            if lacking := self._lacking(chunk):
                self._previous.fill(chunk, lacking)

    def write(self) -> list[str]:
        """Returns the report. A file with nothing for tomorrow is not written."""
        count, days = sum(issue.filled() >= FILLED for issue in self._issues), len(self._issues)
        if not any(issue.has_tomorrow for issue in self._issues):
            raise FetchError(self._why_empty())
        runs = [run for issue in self._issues if (run := issue.run())]
        names = sorted({name for run in runs for name in run.values})
        around = [name for name in names if point_of(name)[0]]
        beside = self._out.with_stem(f"{self._out.stem}-around")
        _write(self._out, runs, [name for name in names if name not in around])
        if around:
            _write(beside, runs, around)
        share = sum(issue.filled() for issue in self._issues) / days
        return [
            f"Wrote {count} of {days} days to {self._out}. {share:.0%} of tomorrow's "
            f"{self._hours} has a forecast.",
            *map(self._about, self._models),
            *["  WARNING: no point around the plant has a forecast."]
            * (self._has_ring and not around),
            f'Under [history], set forecast = "{self._out.name}"'
            + f' and around = "{beside.name}"' * bool(around)
            + ".",
        ]

    def _fill_with_whole_runs(self, chunk: list[PastIssue]) -> None:
        misses = dict.fromkeys(self._models, 0)
        for issue in chunk:
            # A model that the archive lacks would make each day's call for all of them fail.
            models = [model for model in self._models if misses[model] < MOST_MISSES]
            self._single.fill(issue, models, back=0)
            if not self._single.may_end_early(issue):
                models = [model for model in models if model in self._lacking([issue])]
            self._single.fill(issue, models, back=1)
            lacking = self._lacking([issue])
            self._whole_runs.update(set(self._models) - set(lacking))
            for model in self._single.covered(issue, self._models):
                misses[model] = misses[model] + 1 if model in lacking else 0

    def _about(self, model: str) -> str:
        shares = [issue.filled(self._source(model)) for issue in self._issues]
        share, whole = sum(shares) / len(shares), self._whole_runs[model]
        older = sum(each >= FILLED for each in shares) - whole
        said = (
            f"{model or 'best_match'}: {share:.0%}, on {whole} days from the run that was live, "
            f"and on {older} from forecasts up to a day older."
        )
        return f"  {said}" if share >= FILLED else f"  WARNING: {said} {_ARCHIVE_LIMITS}"

    def _why_empty(self) -> str:
        span = f"from {iso_day(self._issues[0].day)} to {iso_day(self._issues[-1].day + 1)}"
        if any(issue.run() for issue in self._issues):
            said = f"has no values for tomorrow {span}: 0% of its {self._hours} is filled"
        else:
            said = f"has no forecasts {span}"
        return f"{self.service.url} {said}, so nothing was written. {_ARCHIVE_LIMITS}"

    def _source(self, model: str) -> str:
        return model if len(self._models) > 1 else ""

    def _lacking(self, issues: Sequence[PastIssue]) -> list[str]:
        return [
            model
            for model in self._models
            if any(issue.filled(self._source(model)) < FILLED for issue in issues)
        ]

    def _chunks(self) -> list[list[PastIssue]]:
        """They lie on a fixed grid, so that a longer span reuses those of a shorter one."""
        return [[*chunk] for _, chunk in groupby(self._issues, lambda each: each.day // CHUNK_DAYS)]


def _write(path: Path, runs: Sequence[WeatherRun], names: list[str]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["issued", "time", *names])
        writer.writerows(row for run in runs for row in run_rows(run, names))
