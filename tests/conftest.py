import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import fcntl
import gc
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pytest
from hypothesis import settings

from dayahead.bundle import Bundle, read_bundle, write_bundle
from dayahead.site import Site, load_site
from dayahead_trainer.demo.array import write_site
from dayahead_trainer.history import History, load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.training import train
from tests.support.processes import Mosquitto
from tests.support.sites import write_runs
from tests.support.web import fleet

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


# Few tests, and long ones. Left to the end, they would keep one core busy while the other idles.
FIRST = (
    "test_end_to_end",
    "test_weeks_of_faults",
    "test_fleet",
    "test_backtest",
    "test_nominating",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in FIRST)


def pytest_collection_finish():
    """As the commands do. Or each collection would go through all that the tests import."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@dataclass
class Plant:
    path: Path
    site: Site
    history: History
    # A week before the clocks go forward in Denver.
    until = date(2013, 3, 4)


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """The real array from pvanalytics, with a simulated weather forecast in its files."""
    path = write_site(tmp_path_factory.mktemp("plant"), "2012-12-20", "2013-04-15")
    site = load_site(path)
    runs = with_simulated_forecast(load_history(site), site.timeline, 0.2).runs
    write_runs(runs, path.parent / "forecast.csv")
    path.write_text(path.read_text() + 'forecast = "forecast.csv"\n')
    site = load_site(path)
    return Plant(path, site, load_history(site))


@pytest.fixture(scope="session")
def bundle(bundle_path) -> Bundle:
    return read_bundle(bundle_path)


@pytest.fixture(scope="session")
def bundle_path(plant, tmp_path_factory, worker_id):
    """It is trained by the first worker that needs it."""
    own = tmp_path_factory.getbasetemp()
    path = (own if worker_id == "master" else own.parent) / "plant.bundle"
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            write_bundle(train(plant.site, plant.history, plant.until), path)
    return path


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real plants' data is not in ../shared; its licences keep it out of git")
    return folder


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A daemon with a site of each kind on its page. No test may change it."""
    with fleet(tmp_path_factory.mktemp("fleet")) as running:
        yield running
