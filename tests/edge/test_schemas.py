"""What the published schemas of the inputs allow, the daemon takes; and the reverse."""

import json

import jsonschema
import pytest

from tests.support.ingest import IntakeOf
from tests.support.kinds import make_site_of
from tests.support.sites import at, make_engine, make_site
from tests.support.wire import ROOT

NOON, ONE = "2024-06-01T12:00:00Z", "2024-06-01T13:00:00Z"


@pytest.mark.parametrize(
    ("topic", "message", "valid"),
    [
        ("meter", 4.5, True),
        ("meter", {"time": NOON, "energy_kwh": 9}, True),
        ("meter", {"time": [NOON, ONE], "price": [-3, 80]}, True),
        ("meter", {"time": NOON}, False),
        ("weather_observed", {"time": NOON, "ghi": 600, "temp_air": None}, True),
        ("weather_observed", [600], False),
        ("weather_forecast", {"issued": NOON, "time": [NOON, ONE], "ghi": [600, None]}, True),
        ("weather_forecast", {"time": [NOON], "ghi": [600]}, False),
        ("provider", {"issued": NOON, "time": [NOON, ONE], "power_kw": [60, None]}, True),
        ("provider", {"issued": NOON, "time": [NOON]}, False),
        ("schedule", {"periods": [{"start": NOON, "end": ONE, "available": 0.5}]}, True),
        ("schedule", {"periods": [{"start": NOON, "end": ONE, "available": 50}]}, False),
    ],
)
def test_inputs(topic, message, valid):
    site = make_site_of("price") if "price" in str(message) else make_site()
    engine = make_engine(site)
    engine.jump(at(NOON))
    intake = IntakeOf(engine)
    intake.send(
        site.topics[topic] + "/trader" * (topic == "provider"), json.dumps(message).encode()
    )
    schema = json.loads((ROOT / f"docs/schemas/{topic.replace('_', '-')}.json").read_text())
    assert (
        jsonschema.Draft202012Validator(schema).is_valid(message) == valid == (not intake.rejected)
    )
