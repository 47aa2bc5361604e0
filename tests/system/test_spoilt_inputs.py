"""The real daemon, given a feed in the wrong unit, and a load that has not been read yet."""

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.decode.payloads import encode_run
from tests.support.inputs import FIRST, SITE, weathered
from tests.support.simulated import SimulatedSite
from tests.support.sites import site_file

DUE = SITE.timeline.issue_moment(FIRST)


def test_a_feed_in_kilowatts_is_named_before_the_day_ahead_and_through_a_restart(tmp_path):
    sound = weathered().runs[1]
    in_kw = sound.replacing(values=sound.values | {"ghi": sound.values["ghi"] / 1000})
    with SimulatedSite(tmp_path, DUE - 1800) as site:
        site.start()
        site.caught_up()
        site.publish("weather_forecast", encode_run(in_kw))
        site.until(lambda: "kW/m²" in site.alarms().get("input", ""), 60)
        site.stop()
        site.start()
        site.set_time(DUE)
        (day_ahead,) = site.until(lambda: site.day_aheads)
        assert (day_ahead["sat_out"], day_ahead["weather_coverage"]) == (["forecast ghi"], 0)
        assert max(day_ahead["value"]) > 30
        site.publish("weather_forecast", encode_run(sound.replacing(issued=int(site.now))))
        site.until(lambda: "input" not in site.alarms(), 120)


def test_a_new_load_and_its_net_promise_nothing_until_there_is_a_reading(tmp_path):
    plant, load = site_file(tmp_path), tmp_path / "load.toml"
    load.write_text(
        '[site]\nid = "house"\nkind = "load"\ntimezone = "Europe/Berlin"\n'
        '[forecast]\nstep_minutes = 60\n[net]\ngeneration = ["test"]\n'
    )
    with SimulatedSite(tmp_path, DUE + HOUR, path=load) as site:
        site.start(load, plant)
        status, net = site.topics["status"], f"{site.site.prefix}/net/day-ahead"
        site.until(lambda: site.bus.received[SITE.topics["day_ahead"]])
        site.until(
            lambda: "no reading yet" in site.bus.latest(status).get("alarms", {}).get("meter", "")
        )
        assert not any(site.bus.received[each] for each in (net, site.topics["forecast"]))
        assert not site.day_aheads
        site.publish("meter", {"time": iso_time(DUE + HOUR), "power_kw": 500.0})
        site.until(lambda: site.bus.latest(status)["inputs"]["meter"]["accepted"], 120)
        site.set_time(DUE + 2 * HOUR)
        site.until(lambda: site.bus.received[net])
        assert min(site.bus.latest(net)["value"]) > 350
        site.until(
            lambda: "less than a day" in site.bus.latest(status)["alarms"].get("day_ahead", "")
        )
