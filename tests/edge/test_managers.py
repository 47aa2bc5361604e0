"""The forecast as EMHASS and the readers of Solcast's shape get it."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from dayahead.decode.providers import decode_provider_run
from dayahead.outputs import managers, solcast
from dayahead.outputs.figures import day_names, key_figures
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import at, day, make_engine, make_site, run_days

NOON = "2024-05-04T12:00:00+02:00"


def forecast_of(site):
    engine = make_engine(site)
    if site.site.kind == "pv":
        engine.jump(site.timeline.issue_moment(day("2024-05-03")))
        return engine.forecast()
    return run_days(engine, make_history_of(site, "2024-05-01", 4), day("2024-05-01"), 3)[-1]


def at_noon(forecast):
    hour = (forecast.times >= at(NOON)) & (forecast.times < at(NOON) + 3600)
    return forecast.value_kw[hour].mean()


def test_one_body_has_the_load_the_plants_sum_and_both_prices():
    tariff = [{"start": "12:00", "end": "13:00", "import_price": 0.3}]
    net = {"generation": ["test", "wind"], "price": "price", "import_price": 0.1, "tariff": tariff}
    sites = [
        make_site_of("load", net=net | {"export_price": -0.01}),
        make_site_of("wind"),
        make_site(15),
        make_site_of("price", site={"unit": "EUR/MWh"}),
    ]
    load, wind, sun, price = parts = [forecast_of(site) for site in sites]
    body = json.loads(managers.net_for_emhass(parts))
    assert {key: series[NOON] for key, series in body.items()} == pytest.approx(
        {
            "load_power_forecast": 1000 * at_noon(load),
            "pv_power_forecast": 1000 * (at_noon(wind) + at_noon(sun)),
            "load_cost_forecast": at_noon(price) / 1000 + 0.3,
            "prod_price_forecast": at_noon(price) / 1000 - 0.01,
        },
        rel=1e-4,
    )
    assert body["pv_power_forecast"]["2024-05-05T00:00:00+02:00"] == 0
    assert body["load_power_forecast"]["2024-05-05T00:00:00+02:00"] > 0


def test_with_no_prices_emhass_keeps_its_own():
    parts = [make_site_of("load", net={"generation": "test"}), make_site(15)]
    body = json.loads(managers.net_for_emhass([forecast_of(site) for site in parts]))
    assert {*body} == {"load_power_forecast", "pv_power_forecast", "pv_power_forecast_p10"}


@pytest.mark.parametrize(
    ("zone", "longitude", "moment", "step", "periods"),
    [
        ("Europe/Berlin", 13, "2024-10-26T11:20+02:00", 5, [48, 50]),
        ("Europe/Berlin", 13, "2024-03-31T13:00+02:00", 60, [46, 48]),
        ("Asia/Kathmandu", 85, "2024-06-01T00:00+05:45", 15, [48, 48]),
    ],
)
def test_solcasts_half_hours_fill_each_local_day(zone, longitude, moment, step, periods):
    site = make_site(step, timezone=zone, longitude=longitude)
    engine = make_engine(site)
    engine.jump(at(moment))
    forecast = engine.forecast()
    days, figures = json.loads(solcast.as_attributes(forecast)), key_figures(forecast)
    for name, count in zip(day_names(1), periods, strict=True):
        rows = days[name]["detailedForecast"]
        assert (len(rows), rows[0]["period_start"][11:19]) == (count, "00:00:00")
        assert all(
            row["pv_estimate10"] <= row["pv_estimate"] <= row["pv_estimate90"] for row in rows
        )
        energy_kwh = sum(row["pv_estimate"] for row in rows) / 2
        assert energy_kwh == pytest.approx(figures[f"energy_{name}_kwh"], abs=0.01)

    # The reader of the real service's replies takes ours.
    run = decode_provider_run(solcast.as_reply(forecast).encode(), "us", site, at(moment))
    assert run.times[0] == site.timeline.day_start(forecast.today)
    assert np.sum(run.power_kw[-periods[1] :]) / 2 == pytest.approx(energy_kwh)


@pytest.mark.parametrize("kind", ["load", "price"])
def test_only_a_plant_has_solcasts_shape(kind):
    with pytest.raises(ValidationError, match=r"outputs\.solcast is for pv and wind"):
        make_site_of(kind, outputs={"solcast": True})
