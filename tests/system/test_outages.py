"""Coming back from an outage, on a simulated system clock."""

import numpy as np
import pytest

from dayahead.basics.timeline import DAY, HOUR, MINUTE, iso_time
from dayahead.daemon.mqtt import bus
from dayahead.store.opening import open_store
from tests.support.processes import dayahead, eventually
from tests.support.simulated import SimulatedSite, in_the_background, weather_run
from tests.support.sites import at

EIGHT, TEN = at("2024-06-01T06:00Z"), at("2024-06-01T08:00Z")
OLD_BROKER = '[mqtt]\nversion = "3.1.1"'


@pytest.fixture
def started(tmp_path):
    """A site that has run, so that the broker has its session."""
    sites = []

    def start(keys="", broker_settings="", now=EIGHT, **options):
        sites.append(site := SimulatedSite(tmp_path, now, keys, broker_settings).__enter__())
        site.start(**options)
        site.until(lambda: site.alarms() == {})
        return site

    yield start
    for site in sites:
        site.__exit__()


def raw_readings(site):
    with open_store(site.state, site.site, write=False) as store:
        return [value for each in store.readings() for value in each.values.tolist()]


def test_eleven_days_of_queued_runs_are_all_taken(started):
    site = started()
    site.kill()
    for hour in range(1, 11 * 24 + 5):
        site.set_time(EIGHT + hour * HOUR)
        site.publish("weather_forecast", weather_run(site.now, hours=48))
    newest = iso_time(site.now)
    site.start()
    (issued,) = site.until(lambda: site.day_aheads)
    assert (issued["weather_issued"], issued["weather_coverage"]) == (newest, 1)
    assert site.until(lambda: site.alarms() == {} and site.status())["rejected"] == 0


def slowly():
    bus.LARGEST_BATCH = 2


def start_on_a_backlog(site):
    """Time stands still until it reads, or a busy machine would use that up in starting."""
    site.start(prepare=slowly)
    eventually(lambda: "dropped a message" in site.log)


@pytest.mark.parametrize("keys", ["", OLD_BROKER], ids=["5", "3.1.1"])
def test_a_backlog_is_over_when_it_is_drained_and_not_before(started, keys):
    site = started(keys)
    site.kill()
    for _ in range(3000):
        site.publish("meter", "77")
    site.set_time(TEN + HOUR)
    site.publish("weather_forecast", weather_run(site.now))
    start_on_a_backlog(site)
    site.until(lambda: "backlog" in site.alarms(), most_seconds=100)
    # On a busy machine the draining uses up its time, and the daemon needs a little more to settle.
    site.until(lambda: "alarm backlog has cleared" in site.log, most_seconds=300)
    (issued,) = site.until(lambda: site.day_aheads, most_seconds=100)
    assert (issued["weather_coverage"], issued["revision"]) == (1, 0)
    site.publish("meter", "5")
    assert site.until(lambda: raw_readings(site)) == [5]


@pytest.mark.parametrize(("each_second", "window"), [(4, 20), (50, 20), (12, 1)])
def test_a_meter_that_never_pauses_is_no_endless_backlog(started, each_second, window):
    site = started(OLD_BROKER, f"max_inflight_messages {window}")
    site.kill()
    with in_the_background(lambda: site.publish("meter", "5"), 1 / each_second):
        site.start()
        site.until(lambda: site.status().get("inputs", {}).get("meter", {}).get("accepted"), 9000)


def test_losing_the_broker_in_a_backlog_stops_nothing(started):
    site = started(OLD_BROKER)
    site.kill()
    site.publish("weather_forecast", weather_run(EIGHT))
    for _ in range(3000):
        site.publish("meter", "77")
    site.set_time(TEN + HOUR)
    site.publish("weather_forecast", weather_run(TEN - MINUTE))
    start_on_a_backlog(site)
    site.until(lambda: site.status().get("rejected"), most_seconds=100)
    site.stop_broker()
    site.until(lambda: "broker" in site.alarms() and "issued tomorrow" in site.log)
    site.start_broker()
    site.until(lambda: site.day_aheads and site.day_aheads[-1]["revision"] == 1, most_seconds=300)
    assert site.day_aheads[-1]["weather_issued"] == iso_time(TEN - MINUTE)


def test_a_late_day_ahead_is_replaced_when_the_weather_comes_and_then_stays(started):
    site = started(now=TEN + HOUR)
    site.until(lambda: site.day_aheads)
    site.set_time(site.now + 3 * MINUTE)
    site.publish("weather_forecast", weather_run(site.now))
    site.until(lambda: len(site.day_aheads) == 2)
    site.kill()
    site.set_time(site.now + HOUR)
    site.start()
    site.publish("weather_forecast", weather_run(site.now))
    site.until(lambda: site.alarms() == {})
    site.live_until(site.now + HOUR)
    found = [(each["revision"], each["weather_coverage"], each["late"]) for each in site.day_aheads]
    assert found == [(0, 0, True), (1, 1, True)]


def test_a_late_day_ahead_is_replaced_when_the_bundle_comes(tmp_path, plant, bundle, bundle_path):
    noon = plant.site.timeline.issue_moment(plant.until.toordinal()) + 2 * HOUR
    with SimulatedSite(tmp_path, noon, path=plant.path) as site:
        site.start()
        site.until(lambda: site.day_aheads)
        dayahead("model", "install", plant.path, bundle_path, "--state", site.state)
        site.until(lambda: len(site.day_aheads) == 2)
    found = [(each["revision"], each["model"]) for each in site.day_aheads]
    assert found == [(0, "cold-start"), (1, bundle.id)]


def test_one_on_time_stays_frozen_with_an_alarm_until_it_is_reissued(started):
    site = started()

    def reissue():
        with in_the_background(lambda: site.set_time(site.now + 0.2), 0.05):
            return dayahead("reissue", site.path, "--state", site.state, check=False)

    assert "It is due at 10:00" in reissue().stderr
    site.set_time(TEN - 30)
    site.caught_up()
    site.until(lambda: site.day_aheads)
    site.publish("weather_forecast", weather_run(site.now))
    assert "dayahead reissue" in site.until(lambda: site.alarms().get("day_ahead"))
    assert [(each["late"], each["weather_coverage"]) for each in site.day_aheads] == [(False, 0)]
    assert "revision 1" in reissue().stdout
    site.until(lambda: len(site.day_aheads) == 2 and site.alarms() == {})
    assert site.day_aheads[1]["weather_coverage"] == 1
    site.stop()
    assert "No daemon is running" in reissue().stderr


def test_raw_weather_replies_are_no_witness_for_a_clock_that_is_behind(started):
    site = started()
    site.kill()
    site.set_time(EIGHT + 7 * DAY)
    site.set_clock_error(-7 * DAY)
    site.start()
    site.caught_up()
    site.set_clock_error(0)
    for quarter in range(1, 7):
        site.set_time(EIGHT + 7 * DAY + quarter * 15 * MINUTE)
        hours = [iso_time(site.now // DAY * DAY + n * HOUR)[:16] for n in range(72)]
        reply = {"latitude": 52.5, "utc_offset_seconds": 0, "hourly_units": {"cloud_cover": "%"}}
        reply["hourly"] = {"time": hours, "cloud_cover": [quarter] * 72}
        site.publish("weather_forecast", reply)
        site.until(lambda n=quarter: site.status()["inputs"]["weather_forecast"]["accepted"] == n)
    assert "clock" not in site.caught_up()["alarms"]
    assert site.status()["time"].startswith("2024-06-08")


def test_a_day_ahead_from_a_clock_that_was_ahead_is_not_taken_for_that_days(started):
    site = started()
    site.kill()
    site.set_clock_error(2 * DAY + 3 * HOUR)
    site.start()
    site.until(lambda: site.day_aheads)
    site.set_clock_error(0)
    site.until(lambda: "clock" in site.alarms())
    site.read(5)
    site.until(lambda: site.status()["time"].startswith("2024-06-01"))
    site.stop()
    site.set_time(TEN + 2 * DAY + 2 * HOUR)
    site.start()
    site.until(lambda: site.day_aheads[-1]["issued"] > iso_time(TEN + 2 * DAY + 2 * HOUR - 1))


@pytest.mark.parametrize("outage", ["power cut", "broker loss"])
@pytest.mark.parametrize(
    ("keys", "topic", "payload"),
    [
        ("[meter]\non_change = true", "meter", "40"),
        ('[[inputs]]\npreset = "home-assistant"\ntopic = "pv/state"', "pv/state", "40000"),
        ('[[inputs]]\npreset = "home-assistant"\ntopic = "pv/state"', "pv/state", "0"),
    ],
)
def test_a_steady_value_holds_while_we_listen_and_not_while_we_are_away(
    started, outage, keys, topic, payload
):
    site = started(keys, now=EIGHT - 3 * MINUTE)
    site.publish("homeassistant/status", "online")
    site.publish(topic, payload)
    site.until(lambda: raw_readings(site))
    site.live_until(EIGHT + 2 * HOUR, every=10 * MINUTE)
    (site.kill if outage == "power cut" else site.stop_broker)()
    site.until(site.alarms)
    site.set_time(EIGHT + 5 * HOUR)
    (site.start if outage == "power cut" else site.start_broker)()
    site.until(lambda: not site.alarms().keys() & {"down", "broker", "backlog"})
    site.live_until(EIGHT + 8 * HOUR)
    site.stop()
    kw = min(float(payload), 40)
    assert site.exported() == {iso_time(EIGHT + n * HOUR): kw for n in range(2)}


@pytest.mark.parametrize("window", [1, 10])
def test_a_fast_meter_is_kept_up_with_through_any_window(started, window):
    site = started(OLD_BROKER, f"max_inflight_messages {window}")
    behind, start = [], site.now
    for second in range(1, 500):
        site.set_time(start + second)
        site.read(second / 10)
        site.rest()
        if second > 350:
            behind.append(second - len(raw_readings(site)))
    assert np.quantile(behind, 0.9) <= window + 1


def test_a_start_on_a_full_disk_knows_all_that_was_saved(started):
    site = started(now=TEN + HOUR)
    site.until(lambda: site.day_aheads)
    site.read(11, TEN)
    site.until(lambda: raw_readings(site))
    site.kill()
    site.fill_disk()
    site.set_time(TEN + 2 * HOUR)
    site.start()
    site.until(lambda: "disk" in site.bus.latest(site.topics["status"]).get("alarms", ()))
    site.read(22, TEN + HOUR)
    site.set_time(TEN + DAY - HOUR)
    site.until(lambda: site.bus.latest(site.topics["status"])["time"] > iso_time(TEN + 20 * HOUR))
    site.fill_disk(False)
    site.until(lambda: "down" not in site.alarms() and "disk" not in site.alarms())
    site.stop()
    assert site.exported() == {iso_time(TEN): 11, iso_time(TEN + HOUR): 22}
    assert len(site.day_aheads) == 1
