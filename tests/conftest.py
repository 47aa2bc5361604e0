import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pytest
from hypothesis import settings

from dayahead.bundle import Bundle, write_bundle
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
def bundle(plant) -> Bundle:
    return train(plant.site, plant.history, plant.until)


@pytest.fixture(scope="session")
def bundle_path(bundle, tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "plant.bundle"
    write_bundle(bundle, path)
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
