"""Pattern sequence methods: cluster the days, and choose the window (Wang 2019, 3.2.1)."""

from datetime import date

import numpy as np

from dayahead.members.sequences import Sequences, label_trails, longest_matches
from dayahead.members.spaces import Grouping
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted, day_pairs
from dayahead_trainer.methods.spaces import grouping, meter_space, weather_space

WINDOWS = range(1, 11)


def fit_psf(examples: Examples) -> Fitted:
    return Fitted({"psf": _sequences(examples, grouping(examples, meter_space(examples)), None)})


def fit_psf2(examples: Examples) -> Fitted:
    """At a site with no weather station, past forecasts stand in for the observations."""
    outlook = history = grouping(examples, weather_space(examples, "forecast"))
    if examples.variables("observed"):
        history = grouping(examples, weather_space(examples, "observed"))
    return Fitted({"psf2": _sequences(examples, history, outlook)})


def _sequences(examples: Examples, history: Grouping, outlook: Grouping | None) -> Sequences:
    windows = _window(examples, history, outlook, 1), _window(examples, history, outlook, 2)
    return Sequences(history=history, outlook=outlook, window_by_lead=windows)


def _window(examples: Examples, history: Grouping, outlook: Grouping | None, lead: int) -> int:
    """The window that errs least when each month is predicted from the other months."""
    table = examples.table
    earlier, later = day_pairs(examples, lead)
    trails = label_trails(table, history.of_days(table), max(WINDOWS))[earlier]
    followed = table.shapes[later]
    groups = outlook.of_days(table)[later] if outlook else np.zeros(len(later))
    months = np.array([date.fromordinal(day).replace(day=1) for day in table.days[later]])
    errors = dict.fromkeys(WINDOWS, 0.0)
    for row, trail in enumerate(trails):
        others = np.flatnonzero((months != months[row]) & (groups == groups[row]))
        for window in WINDOWS if len(others) else ():
            matches = others[longest_matches(trail[:window], trails[others, :window])]
            errors[window] += np.abs(followed[matches].mean(axis=0) - followed[row]).mean()
    return min(errors, key=errors.__getitem__)
