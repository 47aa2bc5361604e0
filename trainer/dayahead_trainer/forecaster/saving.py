"""A saved forecaster: its bundle, with one more file in it for the settings and the updates."""

import zipfile
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from dayahead.basics.errors import BundleError
from dayahead.basics.files import replacing
from dayahead.bundle import read_bundle, write_bundle
from dayahead.bundle.archive import LARGEST_UNPACKED_BYTES, MANIFEST, UNREADABLE, unpacked_bytes
from dayahead.engine.vetting import screen_bundle
from dayahead.facts import METER, ProviderRun, Readings, Schedule, WeatherRun
from dayahead.site import Site
from dayahead.site.loading import site_of
from dayahead.site.nomination import Rule
from dayahead_trainer.forecaster.playback import Playback
from dayahead_trainer.history import History, Series

# The manifest doesn't list it, so the controller passes over it and the bundle keeps its id.
SAVED = "forecaster.json"
# What a forecast depends on. Brokers, files and keys stay out of a file that may be passed on.
_SETTINGS: dict[str, Any] = {
    **dict.fromkeys(("site", "forecast", "methods", "meter"), True),
    "weather": {"max_age_hours", "combine"},
    "nomination": {*Rule.model_fields, "step_minutes", "unit", "digits"},
}


class Saved(BaseModel):
    format_version: Literal[1] = 1
    settings: dict[str, Any]
    start: float
    readings: list[Readings]
    runs: list[WeatherRun]
    provider_runs: list[ProviderRun] = []
    schedule: Schedule = Schedule()


def save(playback: Playback, path: Path) -> None:
    series = playback.history.series
    saved = Saved(
        settings=playback.site.model_dump(
            mode="json", include=_SETTINGS, exclude_none=True, by_alias=True
        ),
        start=playback.start,
        readings=[
            Readings(name=n, times=each.times, values=each.values) for n, each in series.items()
        ],
        runs=playback.history.runs,
        provider_runs=list(playback.history.provider_runs),
        schedule=playback.history.schedule,
    )
    with replacing(path) as draft:
        if playback.bundle:
            write_bundle(playback.bundle, draft)
        with zipfile.ZipFile(draft, "a") as archive:
            archive.writestr(zipfile.ZipInfo(SAVED), saved.model_dump_json(), zipfile.ZIP_DEFLATED)
            if unpacked_bytes(archive) > LARGEST_UNPACKED_BYTES:
                raise BundleError(
                    f"{path}: with its updates it would unpack to over "
                    f"{LARGEST_UNPACKED_BYTES // 10**6} MB, so nothing was written. Call fit again."
                )


def load(path: Path, site: Site | None) -> Playback:
    """A plain bundle needs `site`. For a saved forecaster, it replaces the saved settings."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            readable = SAVED in names and unpacked_bytes(archive) <= LARGEST_UNPACKED_BYTES
            saved = Saved.model_validate_json(archive.read(SAVED)) if readable else None
    except OSError as error:
        raise BundleError(f"{path}: can't read it: {error.strerror or error}.") from None
    except UNREADABLE as error:
        raise BundleError(f"{path}: not a saved forecaster, or damaged or newer: {error}") from None
    bundle = read_bundle(path) if MANIFEST in names or saved is None else None
    if bundle:
        screen_bundle(bundle)
    if saved:
        playback = Playback(site or site_of(saved.settings, path), bundle, saved.start)
        series = {each.name: Series(each.times, each.values) for each in saved.readings}
        playback.history = History(
            {METER: playback.history.meter} | series,
            saved.runs,
            provider_runs=saved.provider_runs,
            schedule=saved.schedule,
        )
        return playback
    if site is None or bundle is None:
        raise BundleError(f'{path} is a plain bundle. Give its site too: load(path, "site.toml").')
    return Playback(
        site, bundle, site.timeline.day_start(bundle.manifest.training.last.toordinal() + 1)
    )
