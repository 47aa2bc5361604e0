import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dayahead.facts import METER, Checkpoint
from tests.support.ingest import IntakeOf
from tests.support.sites import at, make_engine, make_site

NOON = "2024-06-01T12:00:00Z"
LATER = '"time": "2024-06-01T13:00:00Z"'
RUN = '"issued": "2024-06-01T00:00:00Z", "time": ["2024-06-02T10:00:00Z", "2024-06-02T11:00:00Z"]'
TOPICS = make_site().topics


def started():
    engine = make_engine(make_site())
    intake = IntakeOf(engine)
    intake.send(TOPICS["meter"], reading(NOON, 5))
    engine.drain()
    return engine, intake


def reading(time, power):
    return json.dumps({"time": time, "power_kw": power}).encode()


@pytest.mark.parametrize(
    ("topic", "payload", "said"),
    [
        ("meter", "", "not JSON"),
        ("meter", "\udcff", "not JSON"),
        ("meter", "[" * 5000, "nested more than 16"),
        ("meter", "NaN", "finite"),
        ("meter", "1e999", "finite"),
        ("meter", "9" * 400, "finite"),
        ("meter", "true", "finite"),
        ("meter", " " * 20_000, "the limit is"),
        ("meter", f"{{{LATER}}}", "no power_kw"),
        ("meter", f'{{{LATER}, "power_kw": null}}', "finite"),
        ("meter", f'{{{LATER}, "power_kw": 5000}}', "capacity_kw = 100"),
        ("meter", '{"time": "2024-06-01T13:00:00", "power_kw": 1}', "no zone"),
        ("meter", '{"time": "1970-01-01T00:00:00Z", "power_kw": 1}', "clock"),
        ("meter", '{"time": "2091-01-01T00:00:00Z", "power_kw": 1}', "clock"),
        ("limit", "-5", "0 or more"),
        ("availability", "80", "from 0 to 1"),
        ("schedule", '{"periods": [{"start": "2024-06-01T10:00Z"}]}', "end"),
        ("weather_forecast", f'{{{RUN}, "cloud_cover": [0, 0], "temp_air": [0, 0]}}', "outage"),
        ("weather_observed", "[1]", "object"),
        ("weather_observed", f'{{{LATER}, "ghi": -9999}}', "impossible"),
        ("weather_observed", f'{{{LATER}, "ghi": 1, "power_kw": 2}}', "name"),
        ("weather_observed", f'{{{LATER}, "ghi": 1, "=cmd()": 2}}', "name"),
        ("weather_forecast", '{"time": []}', "issued"),
        ("weather_forecast", f'{{{RUN}, "ghi": [1]}}', "1 values for 2 times"),
        ("weather_forecast", f'{{{RUN}, "ghi": [1, "x"]}}', "finite"),
        ("weather_forecast", f'{{{RUN}, "ghi": [null, null]}}', "variables"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_malformed_message_is_counted_and_touches_nothing(topic, payload, said):
    engine, intake = started()
    engine.jump(at("2024-06-02T00:00Z"))
    engine.drain()
    intake.send(TOPICS[topic], payload.encode(errors="surrogateescape"))
    assert intake.rejected == {topic: 1}
    assert said in intake.last_rejection
    # Of a calendar, the reason is kept.
    facts = [fact for fact in engine.drain() if not getattr(fact, "problem", None)]
    assert [type(fact) for fact in facts] == [Checkpoint]
    assert engine.now == at("2024-06-02T00:00Z")


scalars = st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just(NOON)
keys = st.sampled_from(["time", "issued", "power_kw", "ghi", "wind_direction"]) | st.text()
documents = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner))


@given(
    st.sampled_from(["meter", "weather_observed", "weather_forecast", "limit", "schedule"]),
    documents,
)
def test_no_payload_stops_the_forecast(topic, document):
    engine, intake = started()
    intake.send(TOPICS[topic], json.dumps(document).encode())
    assert (intake.accepted + intake.rejected).total() == 2
    assert json.loads(engine.forecast().rolling_payload())["value"]


def test_a_bare_number_is_stamped_on_arrival_unless_retained():
    engine, intake = started()
    intake.send(TOPICS["meter"], b"7.5", old=True)
    intake.send(TOPICS["meter"], b" 8.5\n")
    readings, _ = engine.drain()
    assert (readings.name, *readings.times, *readings.values) == (METER, at(NOON), 8.5)


def test_a_stamp_far_ahead_is_believed_only_when_the_next_follows_it():
    engine, intake = started()
    for time in ("2025-06-01T12:00:00Z", "2024-06-01T13:00:00Z"):
        intake.send(TOPICS["meter"], reading(time, 1))
    assert engine.now == at("2024-06-01T13:00Z")
    for time in ("2024-06-20T12:00:00Z", "2024-06-20T13:00:00Z"):
        intake.send(TOPICS["meter"], reading(time, 1))
    assert engine.now == at("2024-06-20T13:00Z")
    assert len(engine.drain()[0].times) == 3
