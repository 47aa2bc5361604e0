"""The API says what the bus and the commands say, in the forms that it describes."""

import json
import math
import re

import jsonschema
import pytest
from openapi_spec_validator import validate

from dayahead.daemon.web.routes import ARCHIVE_ROUTES, LIVE_ROUTES
from tests.support.processes import dayahead
from tests.support.sites import at
from tests.support.web import MARKUP, PART
from tests.support.wire import assert_valid

KINDS = ["solar", "wind", "load", "price", MARKUP]


def says(served, command, *flags):
    sites, state = served.folder / "sites", served.folder / "state"
    return dayahead(command, sites / "0.toml", "--state", state, *flags).stdout


def closed(schema):
    """The description allows for later keys. Here, every key must be described."""
    if isinstance(schema, list):
        return [*map(closed, schema)]
    if not isinstance(schema, dict):
        return schema
    shut = {"additionalProperties": False} if "required" in schema and "type" in schema else {}
    return shut | {key: closed(value) for key, value in schema.items()}


def test_the_description_is_valid_and_has_every_route(served):
    validate(described := served.reader.json("/api/openapi.json"))
    assert {*described["paths"]} == {*LIVE_ROUTES, *ARCHIVE_ROUTES, "/api/openapi.json"}


@pytest.mark.parametrize("site", KINDS)
def test_every_answer_keeps_to_the_description(served, site):
    described = served.reader.json("/api/openapi.json")
    components = {"components": closed(described["components"])}
    date = "2024-10-30" if site == MARKUP else "2024-10-27"
    for template, item in described["paths"].items():
        path = template.format(site=site, date=date, month="2024-10", number=1)
        if site == "price" and "{number}" in template:
            assert served.reader.get(path).status == 404
            continue
        text, response = served.reader.answered(path), item["get"]["responses"]["200"]
        if "$ref" in response:
            assert len({line.count(",") for line in text.splitlines()}) == 1, path
        else:
            schema = response["content"]["application/json"]["schema"]
            jsonschema.validate(json.loads(text), schema | components)


@pytest.mark.parametrize("site", KINDS)
def test_the_payloads_are_the_buses(served, site):
    topics = served.sites[site].topics
    for route, key in (("forecast", "forecast"), ("day-ahead", "day_ahead")):
        text = served.reader.answered(f"/api/sites/{site}/{route}")
        assert text.encode() == served.bus.payload(topics[key])
    assert_valid(served.reader.json(f"/api/sites/{site}/status"), "status")


def test_a_payload_as_a_table(served):
    rows = served.reader.table("/api/sites/solar/forecast.csv")
    payload = served.reader.json("/api/sites/solar/forecast")
    assert [row["time"] for row in rows] == payload["time"]
    assert [float(row["q90"]) for row in rows] == payload["quantiles"]["q90"]
    export = payload["expected_export_quantiles"]["q10"]
    assert [float(row["expected_export_q10"]) for row in rows] == export


def test_now_has_the_meter_the_forecasts_and_the_outages(served):
    now = served.reader.json("/api/sites/solar/now")
    payload, slots = served.reader.json("/api/sites/solar/forecast"), now["slots"]
    current = slots["time"].index("2024-10-29T12:00:00Z")
    assert slots["forecast"][current:] == pytest.approx(payload["expected_export"], abs=0.01)
    assert {*slots["forecast"][:current], *slots["meter"][current:]} == {None}
    sent = [json.loads(each.payload) for each in served.bus.received["dayahead/solar/meter"]]
    assert slots["meter"][current - 2 : current] == pytest.approx(
        [each["power_kw"] for each in sent[:2]], abs=0.01
    )
    frozen = served.reader.json("/api/sites/solar/day-ahead")["expected_export"]
    assert slots["day_ahead"][48:96] == pytest.approx(frozen, abs=0.01)
    out = [
        time[11:16]
        for time, share in zip(slots["time"], slots["available"], strict=True)
        if share < 1
    ]
    assert out == ["07:00", "07:30", "08:00", "08:30", "09:00", "09:30"]
    assert [kw for kw in slots["limit"] if kw] == [500] * 4
    assert [period["part"] for period in now["periods"]] == [PART, ""]
    today, tomorrow, later, *_ = now["days"]
    rest = payload["expected_export_kwh"]
    assert today["energy_kwh"] == pytest.approx(today["metered_kwh"] + rest["2024-10-29"], rel=1e-4)
    assert tomorrow["energy_kwh"] == pytest.approx(rest["2024-10-30"], rel=1e-5)
    whole = payload["energy_kwh"]["2024-10-30"]
    assert tomorrow["energy_kwh"] + tomorrow["withheld_kwh"] == pytest.approx(whole, rel=1e-4)
    band = payload["energy_quantiles_kwh"]["2024-10-31"]["q10"]
    assert (tomorrow["low_kwh"], later["low_kwh"]) == (None, pytest.approx(band, rel=1e-5))


def test_a_silent_meter_is_not_filled_in(served):
    now = served.reader.json(f"/api/sites/{MARKUP}/now")
    assert {*now["slots"]["meter"]} == {None}
    assert now["days"][0]["metered_kwh"] is None


def test_a_past_day_is_as_explain_and_nomination_give_it(served):
    found = served.reader.json("/api/sites/solar/days/2024-10-26")
    told = json.loads(says(served, "explain", "--date", "2024-10-26", "--json"))
    assert found["text"] == told["text"]
    assert found["explanation"].items() <= told.items()
    assert found["explanation"]["curtailment_kwh"] > 5000
    assert sum(found["slots"]["meter"]) / 2 == pytest.approx(told["metered_kwh"], rel=1e-4)
    file = served.reader.answered("/api/sites/solar/days/2024-10-26/nominations/1.csv")
    assert file == says(served, "nomination", "--date", "2024-10-26")
    assert len(served.reader.table("/api/sites/solar/days/2024-10-27.csv")) == 50


def test_a_month_is_as_score_gives_it(served):
    found = served.reader.json("/api/sites/solar/months/2024-10")
    told = json.loads(says(served, "score", "--month", "2024-10", "--json"))
    # The command takes today's last reading for the mean of the slot that it starts.
    assert found["days"][:-1] == told["days"][:-1]
    assert found["days"][-1]["slots"] == 26
    table = served.reader.answered("/api/sites/solar/months/2024-10.csv").splitlines()
    assert table[:-2] == says(served, "score", "--month", "2024-10", "--csv").splitlines()[:-2]
    issues = served.reader.table("/api/sites/solar/months/2024-10/nominations.csv")
    assert (issues[0]["date"], issues[-1]["date"], len(issues)) == ("2024-10-17", "2024-10-30", 674)
    assert served.reader.json("/api/sites/solar/months/2031-01")["days"] == []


def test_the_weights_by_day(served):
    unissued, *days = served.reader.json("/api/sites/solar/learning")["days"]
    assert (unissued["date"], unissued["weights"]) == ("2024-10-16", {})
    assert all(math.isclose(sum(day["weights"].values()), 1, abs_tol=1e-3) for day in days)
    assert days[0]["weights"]["physical"] > 0.9 > 0.1 > days[-1]["weights"]["physical"]
    assert (days[-1]["date"], days[-1]["pattern"]) == ("2024-10-30", None)
    assert days[-3]["pattern"]


def test_the_worst_site_comes_first(served):
    worst, *others = served.reader.rows().values()
    assert (worst["site"], worst["state"]) == ("solar", "alarm")
    assert worst["alarms"][0]["what_to_do"] == "Mend any input, then reissue."
    assert (
        worst["tomorrow_kwh"]
        == served.bus.latest("dayahead/solar/forecast")["expected_export_kwh"]["2024-10-30"]
    )
    shares = [row["mae_share"] or 0 for row in others]
    assert shares == sorted(shares, reverse=True)
    price = served.bus.latest("dayahead/price/forecast")
    tomorrow = [
        v
        for t, v in zip(price["time"], price["value"], strict=True)
        if at(t) >= at("2024-10-29T23:00Z")
    ]
    assert served.reader.rows()["price"]["tomorrow_mean_price"] == pytest.approx(
        sum(tomorrow) / 24, rel=1e-5
    )
    assert served.reader.json("/api/health")["state"] == "alarm"


def test_a_name_is_no_formula_and_no_header(served):
    assert f"'{MARKUP}" in [row["site"] for row in served.reader.table("/api/sites.csv")]
    headers = served.reader.get(f"/api/sites/{MARKUP}/now.csv").headers
    assert re.fullmatch(r'attachment; filename="\w+\.csv"', headers["Content-Disposition"])


@pytest.mark.parametrize(
    "path",
    [
        "/api/sites/nobody/forecast",
        "/api/sites/solar/days/2024-02-30",
        "/api/sites/solar/days/9999-12-31",
        "/api/sites/solar/months/2024-13",
        "/api/sites/solar/days/2024-10-26/nominations/9.csv",
        "/../routes.py",
        "/uplot/../../routes.py",
        "/api/sites/solar/forecast\n",
    ],
)
def test_what_is_not_there(served, path):
    reply = served.reader.get(path)
    assert (reply.status, [*json.loads(reply.body)]) == (404, ["error"])
