import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from dayahead.combine.scoreboard import RollingMean
from dayahead.facts import Day, NowcastStatistics


def test_a_days_weather_still_serves_as_a_dict():
    given = {"ghi": np.linspace(0, 1, 24), "wide": np.full((2, 3), np.nan), "none": np.empty(0)}
    made = Day(day=1, power_kw=[1], forecast=given)
    for day in (
        made,
        Day.model_validate_json(made.model_dump_json()),
        pickle.loads(pickle.dumps(made)),
    ):
        assert [*day.forecast] == [*given]
        for name, values in day.forecast.items():
            assert_array_equal(values, given[name].astype("f4").astype(float), strict=True)
        assert (day.forecast | {"ghi": 1})["ghi"] == 1
        assert len(({"ghi": 1} | day.forecast)["ghi"]) == 24
        assert day.forecast.get("absent") is None


@pytest.mark.parametrize(
    "forecast",
    [
        "[]",
        '{"a": {"data": "!"}}',
        '{"a": {"data": "AAAA"}}',
        '{"a": {"shape": [1], "data": "AAAA"}}',
        '{"a": {"shape": [2], "data": "AAAAAA=="}}',
    ],
)
def test_damaged_weather_is_refused(forecast):
    with pytest.raises(ValidationError):
        Day.model_validate_json(f'{{"day": 1, "power_kw": [1], "forecast": {forecast}}}')


@pytest.mark.parametrize("size", [1, 2, 7])
def test_half_of_a_symmetric_matrix_gives_all_of_it(size):
    rows = np.random.default_rng(size).normal(size=(3, 9, size))
    whole, kept = np.einsum("aoi,aoj->aij", rows, rows).astype("f4"), [size - 1, 0]
    made = NowcastStatistics(signals=("a",), gram=whole, scores=[])
    for leads in (
        made,
        NowcastStatistics.model_validate_json(made.model_dump_json()),
        NowcastStatistics(**dict(made)),
    ):
        assert_array_equal(np.asarray(leads.gram), whole, strict=True)
        assert_array_equal(leads.gram.among(kept), whole[:, kept][:, :, kept])
    with pytest.raises(ValidationError, match="square"):
        NowcastStatistics(signals=("a",), gram=rows, scores=[])


def test_a_rolling_mean_is_of_the_last_values():
    mean, values = RollingMean(5), np.random.default_rng(0).normal(size=30)
    for count, value in enumerate(values, 1):
        mean.add(value)
        assert mean.get() == pytest.approx(values[:count][-5:].mean())
