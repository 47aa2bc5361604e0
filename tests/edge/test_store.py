import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.errors import StateError
from dayahead.kinds import kind_of
from dayahead.store.export import export_history
from dayahead.store.opening import FILE_NAME, open_store
from dayahead_trainer.history import load_history
from dayahead_trainer.history.simulation import with_later_days
from tests.support.sites import day, make_history, make_site, with_provider
from tests.support.stores import live

SITE = make_site()
START = SITE.timeline.day_start(day("2024-10-20"))


@pytest.mark.parametrize("days_ahead", [1, 7])
def test_restarts_at_random_moments_change_nothing(tmp_path, days_ahead):
    site = SITE.replacing("forecast", days_ahead=days_ahead)
    history, hours = make_history(SITE, "2024-10-20", 13), (START + 3600 * np.arange(290)).tolist()
    history = with_provider(history, site, "trader", 0.1)
    history = with_later_days(history, site.timeline) if days_ahead > 1 else history
    cuts = np.sort(np.random.default_rng(0).choice(np.arange(1, 290), 25, replace=False))
    steady, one = live(tmp_path / "a", site, history, [hours])
    broken, other = live(tmp_path / "b", site, history, [x.tolist() for x in np.split(hours, cuts)])
    assert [p for p in broken[:-1] if '"late"' in p] + broken[-1:] == steady
    assert [*one.learning.outcomes[day("2024-10-31")].later] == [*range(days_ahead, 1, -1)]
    assert one.model.kind.physics.parameters != kind_of(site).physics.parameters
    assert one.forecast().mean_weights().keys() > {"self-trained", "provider/trader"}
    assert one.learning.labels == other.learning.labels
    assert_array_equal(one.learning.centroids.shapes, other.learning.centroids.shapes)


def test_export_gives_back_what_went_in(tmp_path):
    end = START + 3600 * 132
    history = make_history(SITE, "2024-10-20", 8)
    live(tmp_path, SITE, history, [range(START, end + 1, 3600)])
    export_history(SITE, tmp_path, tmp_path)
    files = {name: [tmp_path / f"{name}.csv"] for name in ("meter", "forecast", "observed")}
    back, sent = load_history(SITE.replacing("history", **files)), history.before(end)
    for name, series in sent.series.items():
        assert_array_equal(back.series[name].times, series.times)
        assert_allclose(back.series[name].values, series.values, rtol=1e-9)
    assert [run.issued for run in back.runs] == [run.issued for run in sent.runs[1:]]
    assert_allclose(back.runs[-1].values["ghi"], sent.runs[-1].values["ghi"], rtol=1e-9)


def refusal(folder, site=SITE, write=True):
    with pytest.raises(StateError) as caught, open_store(folder, site, write=write):
        pass
    return str(caught.value)


def test_state_that_cannot_be_used_is_refused_with_the_cause(tmp_path):
    assert "there is no state.sqlite" in refusal(tmp_path, write=False)
    with open_store(tmp_path, SITE, write=True):
        assert "another dayahead" in refusal(tmp_path)
    assert "step_minutes = 60, but the site file has 15" in refusal(tmp_path, make_site(15))
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 99")
    assert "format 99 is newer" in refusal(tmp_path)
