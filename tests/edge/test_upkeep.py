import sqlite3
from contextlib import closing

import numpy as np
import pytest

from dayahead.engine import Engine, Model
from dayahead.facts import Checkpoint, Day, Issue, WeatherRun
from dayahead.kinds import kind_of
from dayahead.store import backups, upkeep
from dayahead.store.connections import BACKUP_NAME
from dayahead.store.database import Store
from dayahead.store.opening import FILE_NAME, open_store
from dayahead.store.resilient import ResilientStore
from dayahead_trainer.history.feed import Feed
from tests.support.sites import day, make_history, make_site

SITE = make_site().replacing("daemon", keep_days=35)
FIRST = day("2024-05-01")


def live(store, days, extra_runs=False):
    history, engine = (
        make_history(SITE, "2024-05-01", days + 1),
        Engine(SITE, Model.untrained(SITE)),
    )
    feed = Feed(history, kind_of(SITE))
    for moment in SITE.timeline.slots(FIRST, days)[::6].tolist():
        feed.deliver(engine, moment)
        engine.advance(moment)
        if extra_runs:
            engine.add_run(
                WeatherRun(
                    issued=moment,
                    times=[moment + 3600],
                    values={"ghi": [1], "temp_air": [moment % 7]},
                )
            )
        store.save(engine.drain())
        if extra_runs:
            upkeep.apply_retention(store)
    return engine


def test_retention_bounds_every_table(tmp_path):
    with open_store(tmp_path, SITE, write=True) as store:
        live(store, 50, extra_runs=True)
        oldest = SITE.timeline.day_start(FIRST + 14)
        assert [record.day for record in store.records(Day)] == list(range(FIRST + 14, FIRST + 49))
        assert next(store.slots())[0] == oldest
        assert next(store.records(Issue)).day == FIRST + 14
        issued = np.array([run.issued for run in store.records(WeatherRun)])
        assert ((issued > oldest) & (issued < oldest + 4 * 86400)).sum() == 4, (
            "thinned to one a day"
        )
        assert (issued > oldest + 30 * 86400).sum() > 20
        assert max(len(series.times) for series in store.readings()) < 4 * 24


def test_reset_forgets_learning_and_keeps_the_data(tmp_path):
    with open_store(tmp_path / "short", SITE, write=True) as store:
        expected = live(store, 7).learning
    with open_store(tmp_path / "long", SITE, write=True) as store:
        live(store, 12)
        slots = list(store.slots())
        assert upkeep.forget_since(store, FIRST + 6) == 5
        engine = Engine(SITE, Model.untrained(SITE), [store.load("cold-start")])
        engine.jump(engine.now + 60)
        assert list(store.slots()) == slots
    assert engine.learning.labels == expected.labels
    assert engine.learning.centroids.counts == expected.centroids.counts
    assert engine.learning.outcomes.keys() == expected.outcomes.keys()
    assert engine.memory.situation(engine.now).table.days.max() == FIRST + 5


def overwrite(path, start, content):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(content)


def spoil_a_record(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE records SET body = x'00ff' WHERE type = 'day'")


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda path: overwrite(path, 0, b"junk" * 50), id="header"),
        pytest.param(lambda path: overwrite(path, 4096, b"\xff" * 20_000), id="pages"),
        pytest.param(lambda path: path.write_bytes(path.read_bytes()[:9000]), id="cut short"),
        pytest.param(lambda path: path.write_bytes(b""), id="emptied"),
        pytest.param(spoil_a_record, id="a record"),
    ],
)
@pytest.mark.parametrize("backup", ["sound", "damaged too"])
def test_a_damaged_database_is_set_aside_for_its_backup(tmp_path, damage, backup):
    with open_store(tmp_path, SITE, write=True) as store:
        live(store, 4)
        backups.back_up(store, tmp_path)
    damage(tmp_path / FILE_NAME)
    if backup != "sound":
        overwrite(tmp_path / BACKUP_NAME, 0, b"junk" * 50)
    with closing(ResilientStore(tmp_path, SITE)) as store:
        assert len(store.load("cold-start").days) == (3 if backup == "sound" else 0)
        assert store.save([Checkpoint(now=1e9)])
        assert list(store.alarms) == ["database"]
    assert (tmp_path / "state.corrupt-1.sqlite").exists()


def test_a_backup_that_failed_on_a_full_disk_is_made_once_there_is_room(tmp_path, monkeypatch):
    def refuse(*_):
        raise sqlite3.OperationalError("disk I/O error")

    with closing(ResilientStore(tmp_path, SITE)) as store:
        live(store, 2)
        with monkeypatch.context() as full:
            full.setattr(backups, "back_up", refuse)
            full.setattr(Store, "save", refuse)
            store.tidy()
            store.save([])
        assert store.alarms.keys() == {"backup", "disk"}
        store.save([])
        store.tidy()
        assert not store.alarms
