"""`dayahead outage` and `reissue`, from a host that has only the site file and the broker."""

import json
import re

import pytest

from dayahead.cli import main
from tests.support.processes import Daemon, Mosquitto, online
from tests.support.sites import site_file
from tests.support.wire import Listener, assert_valid

OWN = "dayahead/test"
PARTS = "".join(f'[[site.parts]]\nname = "block{n}"\ncapacity_kw = 25\n' for n in range(1, 5))
TOMORROW = "--from", "2024-06-02", "--to", "2024-06-03"


@pytest.fixture
def command(tmp_path, broker, capsys):
    """Runs one, and gives its exit code and all that it printed."""

    def run(*words, at=broker):
        first = 2 if words[0] == "outage" else 1
        site = [str(tmp_path / "site.toml"), "--broker", at.address]
        code = main([*words[:first], *site, *words[first:]])
        return code, "".join(capsys.readouterr())

    site_file(tmp_path, f"[mqtt]\nallow_reissue = true\n{PARTS}")
    return run


def daemon(folder, broker):
    return Daemon(folder / "site.toml", broker, folder / "state", "--clock", "data")


def read_at(bus, time):
    bus.json(f"{OWN}/status", online)
    bus.publish(f"{OWN}/meter", {"time": time, "power_kw": 0})
    bus.json(f"{OWN}/status", lambda status: status.get("time") == time)


def tomorrow(message):
    whole = message["energy_kwh"]["2024-06-02"]
    return round(message["expected_export_kwh"]["2024-06-02"] / whole, 3)


def test_an_outage_is_added_listed_reissued_and_cancelled(tmp_path, broker, command):
    with Listener(broker) as bus, daemon(tmp_path, broker):
        read_at(bus, "2024-06-01T03:00:00Z")
        assert command("reissue") == (
            1,
            "dayahead: The daemon refused: tomorrow's day-ahead is not out yet. It is due at "
            "10:00.\n",
        )
        read_at(bus, "2024-06-01T08:30:00Z")
        assert tomorrow(bus.json(f"{OWN}/forecast/day-ahead")) == 1

        added = [command("outage", "add", "--part", "block3", *TOMORROW) for _ in range(2)]
        name, said = added[0][1].split("  ", 1)
        assert added[0] == added[1]
        assert said == "2024-06-02 00:00 CEST to 2024-06-03 00:00 CEST  block3: out\n"
        bus.json(f"{OWN}/forecast", lambda message: tomorrow(message) == 0.75)
        status = bus.json(f"{OWN}/status", lambda status: "day_ahead" in status["alarms"])
        assert "stale by 25%" in status["alarms"]["day_ahead"]
        assert_valid(status, "status")

        code, said = command("outage", "add", "--part", "block9", *TOMORROW)
        assert (code, "there is no part 'block9'. The parts are block1" in said) == (1, True)
        # This one is not retained, so only the daemon knows of it.
        period = {"start": "2024-06-02T10:00Z", "end": "2024-06-02T11:00Z", "limit_kw": 900}
        bus.publish(f"{OWN}/schedule", {"periods": [period] * 5})
        bus.json(
            f"{OWN}/status",
            lambda status: "" in status["calendars"] and "schedule" not in status["alarms"],
        )
        listed = command("outage", "list")[1].splitlines()
        assert [re.split("  +", line)[-1] for line in listed[2:]] == [
            "the plant: at most 900 kW",
            "and 2 more",
            "block3: out",
        ]

        assert "for 2024-06-02 with revision 1" in command("reissue")[1]
        bus.json(f"{OWN}/forecast/day-ahead", lambda message: tomorrow(message) == 0.75)
        assert command("outage", "cancel", name) == (0, f"Cancelled {name}.\n")
        assert command("outage", "cancel", "(unnamed)")[0] == 0
        assert command("outage", "list") == (0, "No outage or limit is planned.\n")
        assert command("outage", "cancel", name)[0] == 1
        bus.json(f"{OWN}/forecast", lambda message: tomorrow(message) == 1)


def test_a_daemon_that_is_away_finds_the_outage_and_takes_no_old_request(tmp_path, broker, command):
    code, said = command("outage", "add", "--available", "0.5", "--name", "Süd", *TOMORROW)
    assert (code, "the daemon is not online" in said) == (0, True)
    assert "is not online" in command("reissue")[1]
    with Listener(broker) as bus:
        bus.publish(f"{OWN}/reissue", "{}", retain=True)
        with daemon(tmp_path, broker):
            read_at(bus, "2024-06-01T08:30:00Z")
            assert "retained or queued" in bus.latest(f"{OWN}/status")["last_rejection"]
            issued = bus.json(f"{OWN}/forecast/day-ahead")
            assert (tomorrow(issued), issued["revision"]) == (0.5, 0)
            assert command("outage", "list")[1].startswith("Süd  2024-06-02")
            assert "Süd is in use" in command("outage", "add", "--name", "Süd", *TOMORROW)[1]
            assert (
                command("outage", "add", "--part", "block1", "--part", "block2", *TOMORROW)[0] == 0
            )
            bus.json(f"{OWN}/forecast", lambda message: tomorrow(message) == 0)
            assert (
                "that is over"
                in command("outage", "add", "--from", "2023-06-02", "--to", "2023-06-03")[1]
            )


def test_no_reissue_unless_the_site_file_allows_it(tmp_path, broker, command):
    site_file(tmp_path)
    with Listener(broker) as bus, daemon(tmp_path, broker):
        read_at(bus, "2024-06-01T08:30:00Z")
        assert "mqtt.allow_reissue = true" in command("reissue")[1]
        bus.publish(f"{OWN}/reissue", "{}")
        read_at(bus, "2024-06-01T09:30:00Z")
        sent = bus.received[f"{OWN}/forecast/day-ahead"]
        assert {json.loads(each.payload)["revision"] for each in sent} == {0}


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--from", "2024-10-27 02:30", "--to", "2024-10-28"), "Give 2024-10-27T02:30+02:00 or"),
        (("--from", "2024-03-31 02:30", "--to", "2024-10-28"), "skipped by the clock change"),
        (("--from", "2024-06-02", "--to", "2024-06-02"), "--to must be later"),
        (("--part", "", *TOMORROW), "--part is empty"),
        (("--part", "block1", "--part", "blok3", *TOMORROW), "There is no part 'blok3'"),
        (("--available", "75", *TOMORROW), "available must be from 0 to 1"),
    ],
)
def test_a_wrong_time_or_share_is_refused(command, flags, said):
    code, printed = command("outage", "add", *flags)
    assert (code, said in printed) == (1, True)


def test_an_outage_that_the_brokers_acl_drops_is_an_error(tmp_path, command, monkeypatch):
    monkeypatch.setattr("dayahead.cli.requests.BROKER_SECONDS", 2)
    (tmp_path / "acl").write_text("topic read #\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as strict:
        code, said = command("outage", "add", *TOMORROW, at=strict)
    assert (code, "Nothing was published" in said) == (1, True)


def test_an_absence_is_declared_for_a_load_and_no_other_kind(tmp_path, broker, command):
    code, said = command("outage", "add", "--away", *TOMORROW)
    assert (code, "--away is for a load" in said) == (1, True)
    (tmp_path / "site.toml").write_text('[site]\nid = "test"\nkind = "load"\ntimezone = "UTC"\n')
    with Listener(broker) as bus, daemon(tmp_path, broker):
        read_at(bus, "2024-06-01T03:00:00Z")
        code, said = command("outage", "add", "--away", *TOMORROW)
        assert (code, said.endswith("2024-06-03 00:00 UTC  the site: away\n")) == (0, True), said
        assert command("outage", "list")[1] == said
        (calendar,) = bus.json(f"{OWN}/status", lambda s: s.get("calendars"))["calendars"].values()
        assert_valid({"periods": calendar["periods"]}, "schedule")
