"""Pattern sequence methods: cluster the days, and choose the window (Wang 2019, 3.2.1)."""

from datetime import date

import numpy as np

from dayahead.members.base import GAPS_DAYS
from dayahead.members.sequences import Sequences, label_trails, longest_matches
from dayahead.members.spaces import Grouping
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted, day_pairs
from dayahead_trainer.methods.spaces import grouping, meter_space, weather_space

LONGEST_WINDOW = 10


def fit_sequences(name: str, examples: Examples) -> Fitted:
    """At a site with no weather station, `psf2` takes past forecasts for the observations."""
    outlook = None if name == "psf" else grouping(examples, weather_space(examples, "forecast"))
    history = outlook or grouping(examples, meter_space(examples))
    if name == "psf2" and examples.variables("observed"):
        history = grouping(examples, weather_space(examples, "observed"))
    # The window of psf1 counts the target day, so it may hold no earlier one.
    windows = range(LONGEST_WINDOW) if name == "psf1" else range(1, LONGEST_WINDOW + 1)
    first, second = (
        _window(examples, history, outlook, gap_days, windows) for gap_days in GAPS_DAYS
    )
    return Fitted(
        {name: Sequences(history=history, outlook=outlook, window_by_gap=(first, second))}
    )


def _window(
    examples: Examples, history: Grouping, outlook: Grouping | None, gap_days: int, windows: range
) -> int:
    """The window that errs least when each month is predicted from the other months."""
    table = examples.table
    earlier, later = day_pairs(examples, gap_days)
    trails = label_trails(table, history.of_days(table), max(windows))[earlier]
    followed = table.shapes[later]
    groups = outlook.of_days(table)[later] if outlook else np.zeros(len(later))
    months = np.array([date.fromordinal(day).replace(day=1) for day in table.days[later]])
    errors = dict.fromkeys(windows, 0.0)
    for row, trail in enumerate(trails):
        others = np.flatnonzero((months != months[row]) & (groups == groups[row]))
        for window in windows if len(others) else ():
            matches = others[longest_matches(trail[:window], trails[others, :window])]
            errors[window] += np.abs(followed[matches].mean(axis=0) - followed[row]).mean()
    return min(errors, key=errors.__getitem__)
