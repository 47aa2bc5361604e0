"""The backup beside the database, and the commands on a folder where no daemon runs."""

import os
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from dayahead.basics.errors import StateError
from dayahead.bundle import read_bundle
from dayahead.cli import main
from dayahead.facts import Day, Issue, Readings
from dayahead.site import load_site
from dayahead.store import backups, upkeep
from dayahead.store.connections import BACKUP_NAME, FILE_NAME, connect_to_read
from dayahead.store.folders import state_folder
from dayahead.store.models import ModelRegistry
from dayahead.store.opening import open_store
from dayahead.store.resilient import ResilientStore
from tests.support.sites import day, make_history, make_site, site_file
from tests.support.stores import live

SITE, FIRST = make_site(), day("2024-05-01")
MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A state with three finished days, and its backup."""
    folder = tmp_path_factory.mktemp("rich")
    moments = SITE.timeline.slots(FIRST, 4)[::6].tolist()
    live(folder, SITE, make_history(SITE, "2024-05-01", 5), [moments])
    with open_store(folder, SITE, write=True) as store:
        backups.back_up(store, folder)
    return folder


@pytest.fixture
def state(tmp_path, rich):
    """A folder with only that backup."""
    (folder := tmp_path / "state").mkdir()
    shutil.copy(rich / BACKUP_NAME, folder)
    return folder


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Run a command, and give what it said. It must fail if `fails`."""
    monkeypatch.chdir(tmp_path)
    site_file(tmp_path)

    def run(name, *words, fails=False):
        code, said = main([name, "site.toml", *map(str, words)]), capsys.readouterr()
        assert code == fails, said
        return said.out + said.err

    return run


def days_in(path):
    with closing((store := connect_to_read(path, SITE)).db):
        return [each.day - FIRST for each in store.records(Day)]


def write(folder, *days, site=SITE):
    """A state of these days, made without a look at any backup."""
    with open_store(made := folder.with_name("made"), site, write=True) as store:
        store.save([Day(day=FIRST + each, power_kw=[1.0] * 24) for each in days])
    folder.mkdir(exist_ok=True)
    (made / FILE_NAME).rename(folder / FILE_NAME)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def start_and_stop(folder, site=SITE):
    """As the daemon does. Gives how many days it had, and its alarms before it stopped."""
    with closing(ResilientStore(folder, site)) as store:
        days = store.load("cold-start").days
        store.tidy()
        alarms = dict(store.alarms)
        store.tidy(stopping=True)
    return len(days), alarms


def leave_a_log(folder):
    """Leave the log of another database, as a daemon does that is killed."""
    with open_store(other := folder.with_name("killed"), SITE, write=True) as store:
        store.save([Day(day=FIRST + 50, power_kw=[1.0] * 24)])
        shutil.copy(other / f"{FILE_NAME}-wal", folder)


def copy_by_hand(folder, as_released=False):
    if as_released:
        execute(folder / BACKUP_NAME, "PRAGMA journal_mode = WAL")
    shutil.copy(folder / BACKUP_NAME, folder / FILE_NAME)
    leave_a_log(folder)


@pytest.mark.parametrize(
    ("prepare", "kept"),
    [
        pytest.param(lambda _: None, None, id="nothing"),
        pytest.param(write, "state.replaced-1.sqlite", id="a new database"),
        pytest.param(leave_a_log, "state.replaced-1.sqlite-wal", id="a stale log"),
        pytest.param(copy_by_hand, "state.stale-1.sqlite-wal", id="a copy and a stale log"),
        pytest.param(lambda f: copy_by_hand(f, True), "state.stale-1.sqlite-wal", id="0.2.0's"),
    ],
)
@pytest.mark.parametrize("opener", ["the daemon", "a command"])
def test_the_backup_is_used_when_beside_it_there_is(state, prepare, kept, opener, caplog):
    prepare(state)
    if opener == "the daemon":
        days, alarms = start_and_stop(state)
        assert (days, [*alarms]) == (3, ["database"])
    else:
        with open_store(state, SITE, write=True):
            assert FILE_NAME in caplog.text
    assert days_in(state / FILE_NAME) == days_in(state / BACKUP_NAME) == [0, 1, 2]
    assert kept is None or (state / kept).exists()
    assert start_and_stop(state) == (3, {})


def test_a_backup_of_only_readings_is_worth_keeping_too(tmp_path):
    for folder, time in ((tmp_path / "old", 1.7e9), (tmp_path / "new", 1.8e9)):
        with open_store(folder, SITE, write=True) as store:
            store.save([Readings(name="power_kw", times=[time], values=[5.0])])
            backups.back_up(store, folder)
    shutil.copy(tmp_path / "old" / BACKUP_NAME, folder)
    start_and_stop(folder)
    with open_store(folder, SITE, write=False) as store:
        assert next(store.readings()).times.tolist() == [1.7e9]


def test_a_poorer_state_keeps_running_and_never_replaces_the_backup(state):
    write(state, 10, 11, 12, 13, 14)
    for _ in range(2):
        days, alarms = start_and_stop(state)
        assert days == 5
        assert "3 finished days (2024-05-01 to 2024-05-03) that the state" in alarms["backup"]
    assert days_in(state / BACKUP_NAME) == [0, 1, 2]
    with closing(ResilientStore(state, SITE)) as store:
        store.load("cold-start")
        for old, new in ((BACKUP_NAME, "away"), ("away", BACKUP_NAME)):
            (state / old).rename(state / new)
            store.tidy()
            assert ("backup" in store.alarms) == (new == BACKUP_NAME)


def test_a_state_that_retention_or_a_reset_made_smaller_is_backed_up(tmp_path):
    write(folder := tmp_path / "state", *range(40))
    start_and_stop(folder)
    assert start_and_stop(folder, SITE.replacing("daemon", keep_days=30)) == (40, {})
    assert days_in(folder / BACKUP_NAME) == [*range(10, 40)]
    before = (folder / BACKUP_NAME).read_bytes()
    with open_store(folder, SITE, write=True) as store:
        upkeep.forget_since(store, FIRST)
    assert start_and_stop(folder) == (30, {})
    assert (folder / BACKUP_NAME).read_bytes() != before


def test_a_spoiled_record_never_replaces_a_sound_one(state):
    with open_store(state, SITE, write=True) as store:
        store.db.execute("UPDATE records SET body = x'00ff' WHERE type = 'issue'")
        store.db.commit()
        with pytest.raises(sqlite3.DatabaseError):
            backups.back_up(store, state)


WRONG = {
    "UPDATE site SET value = 'other' WHERE key = 'id'": "id = other",
    "PRAGMA user_version = 99": "format 99 is newer",
}


@pytest.mark.parametrize(("change", "said"), WRONG.items(), ids=["another site's", "newer"])
def test_a_wrong_backup_is_neither_used_nor_replaced(state, command, change, said):
    execute(state / BACKUP_NAME, change)
    before = (state / BACKUP_NAME).read_bytes()
    with pytest.raises(StateError, match=said):
        start_and_stop(state)
    refusal = command("restore", "--state", state, fails=True)
    assert (said in refusal, BACKUP_NAME in refusal) == (True, True)
    assert [*state.iterdir()] == [state / BACKUP_NAME]
    write(state, 7)
    assert said in start_and_stop(state)[1]["backup"]
    (state / FILE_NAME).write_bytes(b"bit rot" * 999)
    assert start_and_stop(state)[1].keys() == {"database", "backup"}
    assert (state / BACKUP_NAME).read_bytes() == before


@pytest.mark.parametrize("alone", [True, False])
def test_a_damaged_backup_is_kept(state, alone):
    (state / BACKUP_NAME).write_bytes(cut := (state / BACKUP_NAME).read_bytes()[:9000])
    if not alone:
        write(state, 7)
    assert [*start_and_stop(state)[1]] == ["database"] * alone
    assert (state / "state.backup.corrupt-1.sqlite").read_bytes() == cut
    assert days_in(state / BACKUP_NAME) == ([] if alone else [7])


def test_a_backup_that_cannot_be_copied_is_still_forecast_from(state, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    with closing(ResilientStore(state, SITE)) as store:
        with monkeypatch.context() as disk:
            disk.setattr(shutil, "copyfile", full)
            assert (len(store.load("cold-start").days), [*store.alarms]) == (3, ["disk"])
        assert store.reopen() == []
    assert days_in(state / FILE_NAME) == [0, 1, 2]


def test_a_folder_with_only_a_backup_is_found(tmp_path, state):
    assert state_folder(SITE, state, shared=True) == state
    assert state_folder(SITE, tmp_path) == tmp_path
    state.rename(inner := tmp_path / "test")
    assert state_folder(SITE, tmp_path) == inner
    write(state := tmp_path / "root")
    inner.rename(state / "test")
    assert state_folder(SITE, state, shared=True) == state, "a state counts for more"


@pytest.mark.parametrize(
    ("to", "written", "source"),
    [
        ([], "test-*.zip", []),
        (["b.zip"], "b.zip", ["--from"]),
        (["--out", "new/"], "new/test-*.zip", []),
        (["--to", "b.sqlite"], "b.sqlite", []),
    ],
)
def test_backup_and_restore_in_any_spelling(tmp_path, rich, command, to, written, source):
    assert "3 finished days" in command("backup", "--state", rich, *to)
    (file,) = tmp_path.glob(written)
    assert "3 finished days" in command("restore", "--state", "moved", *source, file)
    assert {path.name for path in Path("moved").iterdir()} == {FILE_NAME, BACKUP_NAME}
    assert start_and_stop(Path("moved")) == (3, {})


def test_a_restore_deletes_nothing_and_can_be_undone(rich, state, command):
    write(state, 10)
    assert "WARNING" in command("backup", "--state", state, "poor.zip")
    assert "poor.replaced-1.zip" in command("backup", "--state", state, "poor.zip")
    command("restore", "--state", state)
    assert start_and_stop(state) == (3, {})
    assert "state.replaced-2" in command("restore", "--state", state, state / "state.replaced-1")
    assert start_and_stop(state) == (1, {})
    assert days_in(state / "state.replaced-2" / BACKUP_NAME) == [0, 1, 2]


def test_a_dead_controllers_folder_is_restored_with_its_log(tmp_path, command):
    with open_store(tmp_path / "old", SITE, write=True) as store:
        store.save([Day(day=FIRST, power_kw=[1.0] * 24)])
        assert "is in use" in command("restore", "old", fails=True)
        shutil.copytree("old", "card")
    command("restore", "card")
    assert days_in(Path("state/test", FILE_NAME)) == [0]


def test_bundles_travel_in_the_zip_and_one_that_is_missing_is_named(tmp_path, state, command):
    bundle = read_bundle(path := MODELS / "format-2.bundle")
    ModelRegistry(state).install(bundle, path.read_bytes())
    (state / "sparkplug.bdseq").write_text("7")
    with open_store(state, SITE, write=True) as store:
        store.save([next(store.records(Issue, newest=1)).replacing(model=bundle.id)])
    for name in ("b.zip", "b.sqlite"):
        command("backup", "--state", state, name)
    assert zipfile.Path("b.zip", "site.toml").read_text() == Path("site.toml").read_text()
    assert f"run with bundle {bundle.id}, and no" in command("restore", "b.sqlite", "--state", "a")
    assert "no bundle is installed" in backups.restore_backup(Path("a"), SITE)

    (new := tmp_path / "new").mkdir()
    if as_root := os.geteuid() == 0:
        os.chown(new, 4321, 4321)
    assert "WARNING" not in command("restore", "b.zip", "--state", new)
    assert not as_root or {path.stat().st_uid for path in new.rglob("*")} == {4321}
    assert ModelRegistry(new).read(ModelRegistry(new).record().usable[-1].id).id == bundle.id
    assert (new / "sparkplug.bdseq").read_text() == "7"

    ModelRegistry(state).path(bundle.id).write_text("junk")
    assert f"{bundle.id} can't be used" in command("restore", state, "--state", new)
    assert ModelRegistry(new / "state.replaced-1").read(bundle.id)


def test_what_is_no_backup_changes_nothing(rich, state, command, capsys):
    assert "dayahead restore" in command("backup", "--state", state, fails=True)
    command("backup", "--state", rich, "b.zip")
    write(state, 7)
    Path("cut.zip").write_bytes(Path("b.zip").read_bytes()[:-99])
    Path("cut.sqlite").write_bytes((rich / BACKUP_NAME).read_bytes()[:9000])
    Path("empty").touch()
    for source in ("cut.zip", "cut.sqlite", "empty", "site.toml", MODELS / "format-2.bundle"):
        said = command("restore", source, "--state", state, fails=True)
        assert f"{source} is damaged, or is no backup" in said
    assert main(["restore", "b.zip"]) == 1
    assert "Name the site file first" in capsys.readouterr().err
    assert "There is no typo" in command("restore", "typo", "--state", state, fails=True)
    assert "holds neither" in command("restore", ".", "--state", state, fails=True)
    assert "own files" in command("backup", "--state", state, state / FILE_NAME, fails=True)
    assert not [*state.glob("*.re*")]
    assert days_in(state / FILE_NAME) == [7]


def test_no_command_acts_on_another_sites_folder(rich, state, command):
    write(state, 7, site=make_site(id="other"))
    for words in (["restore", rich], ["backup"], ["reissue"]):
        assert "state of the site other" in command(*words, "--state", state, fails=True)
    assert main(["model", "rollback", "site.toml", "--state", str(state)]) == 1


def test_a_released_state_is_restored(tmp_path, capsys):
    path = MODELS / "state-0.2.0/site.toml"
    assert main(["restore", str(path), str(path.parent), "--state", str(tmp_path)]) == 0
    days, alarms = start_and_stop(tmp_path, load_site(path))
    assert (days > 0, alarms) == (True, {})
    assert "WARNING" not in capsys.readouterr().out
