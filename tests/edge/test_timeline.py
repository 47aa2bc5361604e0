import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.sites import at, day, make_site

ZONES = ["Europe/Berlin", "Asia/Kathmandu", "Australia/Lord_Howe", "America/Santiago", "Etc/GMT-14"]


@pytest.mark.parametrize(
    ("date", "hours"), [("2024-03-31", 23), ("2024-06-01", 24), ("2024-10-27", 25)]
)
def test_length_of_a_day(date, hours):
    assert len(make_site().timeline.slots(day(date))) == hours


@pytest.mark.parametrize(
    ("date", "moment"), [("2024-03-31", "2024-03-31T01:30Z"), ("2024-10-27", "2024-10-27T00:30Z")]
)
def test_issue_time_in_a_skipped_or_repeated_hour(date, moment):
    timeline = make_site(forecast={"issue_time": "02:30"}).timeline
    assert timeline.issue_moment(day(date)) == at(moment)


@given(
    st.sampled_from(ZONES), st.sampled_from([5, 15, 60]), st.integers(1_600_000_000, 1_700_000_000)
)
def test_every_moment_is_in_a_slot_of_its_day(zone, step, moment):
    timeline = make_site(step, {"issue_time": "00:00"}, timezone=zone).timeline
    today = timeline.day_of(moment)
    assert timeline.slot_of(moment) in timeline.slots(today)
    assert timeline.day_of(timeline.issue_moment(today)) == today
