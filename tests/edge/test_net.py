import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.facts import Period, Schedule
from dayahead.net import Part, net_payload
from dayahead.net.tariff import fixed_prices
from dayahead.numerics.quantiles import SCORES
from tests.support.kinds import make_site_of, wandering
from tests.support.sites import day
from tests.support.wire import assert_valid

TODAY = day("2024-06-06")
TARIFF = [
    {"start": "17:00", "end": "20:30", "days": ["thu", "fri"], "import_price": 0.5},
    {"start": "22:00", "end": "06:00", "import_price": 0.1},
]
NET = {"generation": "wind", "import_price": 0.3, "export_price": 0.08, "tariff": TARIFF}


def part(site, middle, spread, residuals=()):
    slots = site.timeline.slots(TODAY, 2)
    issue = SimpleNamespace(
        day=TODAY,
        issued=slots[0],
        start=slots[0],
        value_kw=slots,
        quantiles_kw=np.tile(middle + spread * SCORES, (len(slots), 1)),
    )
    return Part(
        site,
        issue,
        "full",
        {n: SimpleNamespace(residuals=s, within=0) for n, s in enumerate(residuals)},
    )


def tomorrow(*parts):
    payload = json.loads(net_payload(parts, parts[0].site.timeline.day_start(TODAY + 1)))
    assert_valid(payload, "net")
    return payload


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.8])
def test_the_band_follows_how_the_errors_go_together(correlation):
    random = np.random.default_rng(0)
    load, other = (wandering(random, 2880, 0.5).reshape(120, 24) for _ in range(2))
    wind = correlation * load + np.sqrt(1 - correlation**2) * other
    payload = tomorrow(
        part(make_site_of("load", net=NET), 90, 10, load),
        part(make_site_of("wind", 15), 50, 10, wind),
    )
    width = np.subtract(payload["quantiles"]["q90"], payload["quantiles"]["q10"]).mean()
    assert width == pytest.approx(2 * 1.2816 * 10 * np.sqrt(2 - 2 * correlation), rel=0.07)
    assert_allclose(payload["value"], 40, atol=0.5)


def test_import_and_export_are_expectations_and_not_those_of_the_median():
    found = tomorrow(
        part(make_site_of("load", net=NET), 50, 10), part(make_site_of("wind"), 50, 0)
    )["days"]["2024-06-07"]
    each = 10 / np.sqrt(2 * np.pi)
    assert (found["import_kwh"], found["export_kwh"]) == pytest.approx(
        (24 * each, 24 * each), rel=0.05
    )
    assert found["cost"] == pytest.approx(
        each * (8 * 0.1 + 3.5 * 0.5 + 12.5 * 0.3 - 24 * 0.08), rel=0.06
    )


def test_a_market_price_with_a_surcharge():
    load = make_site_of("load", net={"price": "price", "import_price": 0.1})
    found = tomorrow(part(load, 10, 0), part(make_site_of("price"), -40, 0))["days"]["2024-06-07"]
    assert found["cost"] == pytest.approx(240 * (0.1 - 0.04))


def test_a_tariff_keeps_to_its_days():
    site = make_site_of("load", net=NET)
    saturday = fixed_prices(site.net, site.timeline.slots(TODAY + 2), site.timeline)[0]
    assert_allclose(saturday, [0.1] * 6 + [0.3] * 16 + [0.1] * 2)


def test_a_published_schedule_counts_in_the_net_load_and_its_cost():
    load, wind = part(make_site_of("load", net=NET), 90, 0), part(make_site_of("wind", 15), 50, 0)
    noon = load.site.timeline.day_start(TODAY + 1) + 12 * 3600
    periods = (
        Period(start=noon, end=noon + 3600, available=0),
        Period(start=noon + 3600, end=noon + 5400, limit_kw=10),
    )
    free = tomorrow(load, wind)
    held = tomorrow(load, replace(wind, schedule=Schedule(periods=periods)))
    assert_allclose(held["value"][11:15], [40, 90, 60, 40])
    (before,), (after,) = free["days"].values(), held["days"].values()
    assert after["cost"] - before["cost"] == pytest.approx(70 * 0.3)


@pytest.mark.parametrize(("load_kw", "net_kw"), [(10, -25), (60, -20), (100, 20)])
def test_a_standing_cap_limits_the_export_and_not_what_the_load_takes(load_kw, net_kw):
    wind = make_site_of("wind", site={"export_limit_kw": 25.0})
    payload = tomorrow(part(make_site_of("load", net=NET), load_kw, 0), part(wind, 80, 0))
    assert_allclose(payload["value"], net_kw)
