"""Backups and restores beside the real daemon."""

import json
import shutil
from contextlib import closing

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.cli import main
from dayahead.site import load_site
from dayahead.store.connections import BACKUP_NAME
from dayahead_trainer.demo.plant import ReplayedPlant
from tests.support.processes import Daemon, dayahead, online
from tests.support.simulated import SimulatedSite, in_the_background, weather_run
from tests.support.sites import at, day, make_history, site_file

NOW = at("2024-06-01T07:00Z")


def test_a_running_daemon_is_moved_to_another_that_runs(tmp_path, broker):
    site = load_site(path := site_file(tmp_path))
    history, start = make_history(site, "2024-06-01", 5), site.timeline.day_start(day("2024-06-01"))
    old, new, bare = (tmp_path / name for name in ("old", "new", "bare"))

    def forecast_once_there_are(days):
        bus.wait_for("status", lambda status: status.get("library_days") == days)
        issued = iso_time(start + 3 * DAY + 11 * HOUR)
        return bus.wait_for("forecast", lambda message: message["issued"] == issued)

    with closing(ReplayedPlant(site, broker.host, broker.port)) as bus:
        with Daemon(path, broker, old, "--clock", "data") as daemon:
            bus.wait_for("status", online)
            bus.replay(history, start, start + 3 * DAY + 12 * HOUR)
            expected = forecast_once_there_are(3)
            dayahead("backup", path, "--state", old, tmp_path / "b.zip")
            daemon.stop()
        with Daemon(path, broker, new, "--clock", "data") as daemon:
            bus.wait_for("status", lambda status: status.get("library_days") == 0)
            bus.received.clear()
            said = dayahead("restore", path, "--state", new, tmp_path / "b.zip").stdout
            assert "The daemon now forecasts from it" in said
            assert forecast_once_there_are(3) == expected
            assert not bus.received["status"][-1]["alarms"].keys() & {"database", "backup", "fault"}
            daemon.stop()
        bare.mkdir()
        shutil.copy(new / BACKUP_NAME, bare)
        bus.received.clear()
        with Daemon(path, broker, bare, "--clock", "data"):
            assert forecast_once_there_are(3) == expected
            assert "with 3 finished days" in bus.received["status"][-1]["alarms"]["database"]


def test_a_restore_keeps_the_day_ahead_and_gets_the_retained_weather(tmp_path, capsys):
    with SimulatedSite(tmp_path, NOW) as site:

        def command(name):
            arguments = [site.path, tmp_path / "b.zip", "--state", site.state]
            with in_the_background(lambda: site.set_time(site.now + 1), 0.05):
                assert main([name, *map(str, arguments)]) == 0

        site.start()
        site.caught_up()
        command("backup")
        site.publish("weather_forecast", weather_run(NOW), retain=True)
        site.live_until(NOW + HOUR + 60, every=60)
        (frozen,) = site.until(lambda: site.day_aheads)
        command("restore")
        assert "2024-06-02 was already out, and stays" in capsys.readouterr().out
        site.until(lambda: site.log.count("connected to") == 2)
        site.live_until(NOW + 2 * HOUR)
        latest = json.loads(site.bus.payload(site.topics["forecast"]))
        assert (latest["weather_issued"], site.day_aheads) == (iso_time(NOW), [frozen])
