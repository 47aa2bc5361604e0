"""A month of next-day forecasts at a real plant, with the weather forecasts that it really had."""

from datetime import date

import pytest

from dayahead.site import load_site
from dayahead_trainer.backtest import Plan, backtest
from dayahead_trainer.history import load_history

TRAINED_FROM, COLD_START = date(2019, 1, 1), date(2019, 2, 1)
MARCH = date(2019, 3, 1), date(2019, 3, 31)


# Each bound is 5% above the error that was measured, as a share of capacity.
@pytest.mark.parametrize(
    ("plan", "most_mae", "most_pinball"),
    [
        pytest.param(Plan(*MARCH), 0.0422, 0.0168, id="trained on two months"),
        pytest.param(
            Plan(*MARCH, untrained=True, learn_from=COLD_START),
            0.0443,
            0.0174,
            id="a month after a cold start",
        ),
    ],
)
def test_the_forecast_beats_persistence_and_the_physical_model(
    shared, plan, most_mae, most_pinball
):
    site = load_site(shared / "data/pvod-01/site.toml")
    history = load_history(site).since(site.timeline.day_start(TRAINED_FROM.toordinal()))
    scores = backtest(site, history, plan).comparison("next-day").scores()
    ours = scores["ensemble"]
    assert ours.slots == 30 * 96
    assert ours.mae < 0.7 * scores["persistence"].mae
    assert ours.mae < 0.9 * scores["physical"].mae
    assert ours.mae < most_mae
    assert ours.pinball < most_pinball
    assert 0.72 < ours.coverage_80 < 0.88
