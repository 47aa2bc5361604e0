"""The report's opening names what limits the forecast."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from dayahead.basics.names import METHODS
from dayahead.cli import main
from dayahead_trainer.backtest import Plan, backtest
from dayahead_trainer.report import Evidence, write_report
from dayahead_trainer.report.summary import summary
from tests.support.sites import make_history, make_site

SITE = make_site()
HISTORY = make_history(SITE, "2024-06-01", 12)


@pytest.fixture(scope="module")
def evidence():
    plan = Plan(date(2024, 6, 3), date(2024, 6, 11), untrained=True)
    found = Evidence.of_backtest(backtest(SITE, HISTORY, plan), "next-day")
    return replace(found, labels=dict.fromkeys(range(200)))


@pytest.mark.parametrize(
    ("has_weather", "factors", "how_good", "limit"),
    [
        (0, [1.1, 0.9], "10% of the energy made", "no weather forecast, so"),
        (0.5, [1.1, 0.9], "10% of the energy made", "no weather forecast for 51%"),
        (1, [1.2, 1.2], "20% of the energy made", "too high"),
        (1, [0.8, 0.8], "20% of the energy made", "too low"),
        (1, [1.1, 0.9], "10% of the energy made", "the worst 1 of 8 days"),
    ],
)
def test_the_limit_is_named(evidence, has_weather, factors, how_good, limit):
    rows, count = evidence.comparison, len(evidence.comparison.actual)
    value = rows.actual * np.resize(factors, count)
    rows = replace(rows, value=value, has_weather=np.arange(count) < has_weather * count)
    said = summary(replace(evidence, comparison=rows))
    assert how_good in said[0]
    assert limit in said[1]


@pytest.mark.parametrize("window", ["next-day", "intraday"])
def test_errors_are_drawn_by_lead_only_where_that_is_more_than_the_time_of_day(tmp_path, window):
    plan = Plan(date(2024, 6, 3), date(2024, 6, 5), untrained=True, intraday=window == "intraday")
    write_report(Evidence.of_backtest(backtest(SITE, HISTORY, plan), window), tmp_path / "a.html")
    assert ("Error by lead" in (tmp_path / "a.html").read_text()) == plan.intraday


def test_every_method_is_listed_with_a_kind_that_it_suits(capsys):
    assert main(["methods"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1 : len(METHODS) + 1]]
    assert [row[0] for row in rows] == list(METHODS)
    assert {row[1].rstrip("*") for row in rows} <= {"pv", "wind", "load", "price"}
