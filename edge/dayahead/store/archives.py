"""A state in one file, for other hardware, and its way back into a state folder.

The file is a zip of a state folder. It is unpacked and checked inside the folder that it is for,
where the daemon may read it, and then takes the state's place by renaming.
"""

import shutil
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from dayahead.basics.errors import BundleError, StateError
from dayahead.basics.files import like_its_folder, make_folder, replacing
from dayahead.basics.timeline import iso_day
from dayahead.bundle.archive import UNREADABLE
from dayahead.engine.model import COLD_START
from dayahead.engine.vetting import screen_bundle
from dayahead.facts import Issue
from dayahead.site import Site
from dayahead.store import backups
from dayahead.store.connections import (
    BACKUP_NAME,
    FILE_NAME,
    TROUBLE,
    WrongState,
    check_sound,
    connect,
    connect_to_read,
    has_stale_log,
    is_damage,
)
from dayahead.store.database import Store
from dayahead.store.models import MODELS_FOLDER, ModelRegistry
from dayahead.store.opening import in_use, open_store

SITE_FILE = "site.toml"
# The daemon's small files that outlast a restart. A folder that has its own keeps them.
_KEPT_BESIDE = ("net.frozen", "nominations.filed", "sparkplug.bdseq", "subscriptions.json")
_UNPACKED = ".restoring-"


def write_archive(site: Site, site_file: Path, folder: Path, out: Path) -> list[str]:
    """Back up a state, which may be in use, and report. A `.sqlite` gets only the database."""
    with open_store(folder, site, write=False) as store, replacing(out) as draft:
        check_sound(store.db)
        said = [f"Wrote {out}: {backups.described(store)}."]
        if out.suffix == ".sqlite":
            backups.write_copy(store, draft)
            said.append("This is only the database. A .zip also has the bundles and the site file.")
        else:
            with (
                zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as file,
                tempfile.TemporaryDirectory(prefix=".dayahead-", dir=out.parent) as scratch,
            ):
                backups.write_copy(store, copy := Path(scratch, FILE_NAME))
                file.write(copy, FILE_NAME)
                file.write(site_file, SITE_FILE)
                for path in _beside_database(folder):
                    file.write(path, path.relative_to(folder))
            said += _about_bundles(folder)
        if site.portfolio:
            said.append("This is the portfolio alone. Back up each of its plants too.")
        if reason := backups.reason_to_keep(store, folder):
            said.append(f"WARNING: {reason}")
        if out.exists():
            said.append(f"The file that was there is now {backups.set_aside(out, 'replaced')}.")
    return said


@contextmanager
def unpacked(source: Path, site: Site, folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Make a checked copy of an archive, a database or a state folder, inside `folder`.

    It yields the copy's name, for `put_in_place`, and a report.
    """
    if not source.exists():
        raise StateError(
            f"There is no {source}. Name a file from `dayahead backup`, a {BACKUP_NAME}, or a "
            "state folder."
        )
    make_folder(folder)
    with tempfile.TemporaryDirectory(prefix=_UNPACKED, dir=folder) as name:
        copy, database = Path(name), source
        try:
            if source.is_dir():
                database = _database_in(source)
                _copy_database(database, copy)
                _copy_beside(source, copy)
            elif _is_archive(source):
                _extract(source, copy)
            else:
                _copy_database(source, copy)
            said = _checked(copy, site, folder)
        except WrongState as error:
            cause = error.cause.replace(str(copy / FILE_NAME), str(database))
            raise StateError(f"Nothing was restored: {cause}. {error.way_out}") from None
        except (*TROUBLE, *UNREADABLE) as error:
            cause = str(error).partition("\n")[0]
            if not is_damage(error):
                raise StateError(
                    f"Nothing was restored from {source} to {folder}: {cause}."
                ) from None
            other = source / BACKUP_NAME if database.name == FILE_NAME != source.name else "another"
            raise StateError(
                f"Nothing was restored: {database} is damaged, or is no backup of dayahead's "
                f"({cause}). Copy it again, or name {other}."
            ) from None
        for path in (copy, *sorted(copy.rglob("*"))):
            like_its_folder(path)
        yield copy.name, [f"Restored {source}: {said[0]}.", *said[1:]]


def put_in_place(name: str, site: Site, folder: Path) -> list[str]:
    """Make an `unpacked` copy the folder's state, and report. The caller holds the lock."""
    copy = folder / Path(name).name
    if not (name.startswith(_UNPACKED) and (copy / FILE_NAME).is_file()):
        raise StateError("Nothing was restored, since the unpacked backup is gone. Try again.")
    try:
        return _swap(copy, site, folder)
    except TROUBLE as error:
        raise StateError(
            f"{folder}: the restore broke off: {error}. Nothing was deleted. Mend that, and "
            "restore again."
        ) from None


def _swap(copy: Path, site: Site, folder: Path) -> list[str]:
    path, said = folder / FILE_NAME, []
    # Closed before it is moved, as its log goes by its name.
    with closing((store := connect(copy / FILE_NAME, site, "rwc")).db):
        if issue := _keep_what_was_issued(store, folder):
            said.append(
                f"The day-ahead for {iso_day(issue.day + 1)} was already out, and stays. To "
                "replace it, run: dayahead reissue SITE"
            )
        richer = backups.reason_to_keep(store, folder)
    make_folder(kept := backups.unused_name(folder / "state", "replaced"))
    backups.move(path, kept / FILE_NAME)
    backups.move(copy / FILE_NAME, path)
    if richer:
        backups.move(folder / BACKUP_NAME, kept / BACKUP_NAME)
    if (copy / MODELS_FOLDER).is_dir():
        backups.move(folder / MODELS_FOLDER, kept / MODELS_FOLDER)
        backups.move(copy / MODELS_FOLDER, folder / MODELS_FOLDER)
    for each in _KEPT_BESIDE:
        if not (folder / each).exists():
            backups.move(copy / each, folder / each)
    # If this fails, the daemon's next backup raises the alarm.
    with suppress(*TROUBLE), closing((store := connect(path, site, "rwc")).db):
        backups.back_up(store, folder)
    if any(kept.iterdir()):
        return [*said, f"What it replaced is now in {kept}."]
    kept.rmdir()
    return said


def _keep_what_was_issued(store: Store, folder: Path) -> Issue | None:
    """Carry over the nominations that went out after the backup, and return today's day-ahead.

    Someone may have bid on them.
    """
    today = store.site.timeline.day_of(time.time())
    with (
        suppress(WrongState, *TROUBLE),
        closing((old := connect_to_read(folder / FILE_NAME, store.site)).db),
    ):
        store.save(old.nominations())
        ours, out = (next(each.records(Issue, since=today), None) for each in (store, old))
        if out and out.day == today and (ours is None or out.revision > ours.revision):
            store.save([out])
            return out
    return None


def _checked(copy: Path, site: Site, folder: Path) -> list[str]:
    """Try the copy as a daemon would, and report."""
    # To read first: for writing, an empty file would be made into a new state.
    with closing((store := connect_to_read(copy / FILE_NAME, site)).db):
        check_sound(store.db)
        issue = next(store.records(Issue, newest=1), None)
        store.load(issue.model if issue else COLD_START)
        whole = (copy / MODELS_FOLDER).is_dir()
        missing = backups.missing_bundle(store, copy if whole else folder)
        said = [backups.described(store), *([f"WARNING: {missing}"] if missing else [])]
    if whole:
        return said + _about_bundles(copy, discard=True)
    stay = (folder / MODELS_FOLDER).is_dir()
    return said + ["It has no bundle, so those that are installed here stay."] * stay


def _about_bundles(folder: Path, discard: bool = False) -> list[str]:
    """Screen the bundles as `model install` does. With `discard`, remove those that fail."""
    registry, said = ModelRegistry(folder), []
    try:
        record = registry.record()
    except BundleError:
        return ["WARNING: The list of installed bundles is damaged. Install the bundle again."]
    for model in record.models:
        try:
            screen_bundle(registry.read(model.id))
        except BundleError as error:
            cause = str(error).removeprefix(f"{registry.path(model.id)}: ")
            said.append(f"WARNING: Bundle {model.id} can't be used: {cause}")
            if discard:
                registry.path(model.id).unlink(missing_ok=True)
    current = f"Its current bundle is {record.usable[-1].id}." if record.usable else ""
    return [current or "It has no bundle.", *said]


def _beside_database(folder: Path) -> list[Path]:
    paths = [*sorted(folder.glob(f"{MODELS_FOLDER}/[!.]*")), *map(folder.joinpath, _KEPT_BESIDE)]
    return [path for path in paths if path.is_file()]


def _database_in(source: Path) -> Path:
    for path in (source / FILE_NAME, source / BACKUP_NAME):
        if path.is_file() and path.stat().st_size:
            return path
    raise StateError(f"{source} holds neither {FILE_NAME} nor {BACKUP_NAME}. Name a site's own.")


def _copy_database(path: Path, copy: Path) -> None:
    if path.name == FILE_NAME and in_use(path.parent):
        raise StateError(f"{path} is in use. Make a copy of it with: dayahead backup SITE")
    shutil.copyfile(path, copy / FILE_NAME)
    # After a crash, the latest facts are still in the log.
    if (log := Path(f"{path}-wal")).exists() and not has_stale_log(path):
        shutil.copyfile(log, copy / f"{FILE_NAME}-wal")


def _copy_beside(source: Path, copy: Path) -> None:
    for path in _beside_database(source):
        (to := copy / path.relative_to(source)).parent.mkdir(exist_ok=True)
        shutil.copyfile(path, to)


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _extract(source: Path, copy: Path) -> None:
    with zipfile.ZipFile(source) as archive:
        if FILE_NAME not in (names := archive.namelist()):
            raise ValueError(f"it holds no {FILE_NAME}")
        models = [name for name in names if Path(name).parent.name == MODELS_FOLDER]
        archive.extractall(copy, [FILE_NAME, *models, *set(_KEPT_BESIDE).intersection(names)])
