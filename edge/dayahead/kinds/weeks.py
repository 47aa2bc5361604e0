"""The last weeks of a series that follows the clock, laid out so that lags are row offsets."""

from functools import cached_property

import numpy as np

from dayahead.basics.timeline import DAY
from dayahead.memory.library import WEATHER_PARTS
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled, known_mean

PAST_DAYS = 30
# The row of today.
TODAY = PAST_DAYS
# A day that is still to come is expected to be like this many of its type.
LIKE_DAYS = 3


class Weeks:
    """The past days and the target days as rows, with a column for each time on the clock.

    `power` is as it would have been without any spells.
    """

    def __init__(self, situation: Situation) -> None:
        timeline, today = situation.kind.timeline, situation.today
        self._situation, self._columns = situation, DAY // timeline.step
        self._past = [past for past in situation.past[-PAST_DAYS:] if past.day < today]
        self._places = [timeline.clock(each.day) // timeline.step for each in situation.targets]
        self._target_rows = TODAY + np.arange(len(situation.targets))
        # With a silent meter, the last weeks with readings stand in, weekday for weekday.
        metered = [past for past in situation.table.rows[-PAST_DAYS - 1 :] if past.day < today]
        silent = bool(metered) and metered[-1].day < today - 7
        shift = (today - 1 - metered[-1].day + 6) // 7 * 7 if silent else 0
        self.power = self._rows(situation.measured / situation.spells.slots)
        for past in metered if shift else self._past:
            if 0 <= (row := self._row(past.day + shift)) < TODAY:
                places = timeline.clock(past.day) // timeline.step
                self.power[row] = np.interp(np.arange(self._columns), places, past.power)
                if (shares := situation.spells.past.get(past.day)) is not None:
                    self.power[row] /= np.repeat(shares, self._columns // len(shares))

    @cached_property
    def types(self) -> FloatArray:
        day_type, first = self._situation.kind.patterns.day_type, self._situation.today - TODAY
        return np.array([day_type(first + row) for row in range(len(self.power))])

    def weather(self, name: str) -> FloatArray:
        rows = self._rows(self._situation.weather[name])
        places = np.arange(0.5, self._columns) * WEATHER_PARTS / self._columns - 0.5
        for past in self._past:
            if self._row(past.day) >= 0 and name in past.record.forecast:
                rows[self._row(past.day)] = np.interp(
                    places, np.arange(WEATHER_PARTS), past.record.forecast[name]
                )
        return rows

    def on_slots(self, days: FloatArray) -> FloatArray:
        """From a row or a value for each target day to the situation's slots."""
        rows = np.broadcast_to(days.reshape(len(days), -1), (len(days), self._columns))
        return np.concatenate([row[at] for row, at in zip(rows, self._places, strict=True)])

    def repeated(self, row: FloatArray) -> FloatArray:
        """One row on the slots of every target day."""
        return self.on_slots(np.array([row] * len(self._places)))

    def back(self, rows: FloatArray, days: int) -> FloatArray:
        """For each slot, the value so many days before it."""
        return self.on_slots(rows[self._target_rows - days])

    def alike(self, rows: FloatArray, count: int) -> FloatArray:
        """For each slot, the mean of the last days of the same type."""
        return self.on_slots(self._alike(rows, count))

    def week_before(self, rows: FloatArray) -> FloatArray:
        """For each slot, the value a week before it. A holiday, here or there, is passed over."""
        completed, found = self.completed(rows), []
        for row in self._target_rows:
            same = np.flatnonzero(self.types[: min(row, TODAY)] == self.types[row])
            holiday = self.types[row - 7] != self.types[row] and len(same)
            found.append(completed[same[-1] if holiday else row - 7])
        return self.on_slots(np.array(found))

    def completed(self, rows: FloatArray) -> FloatArray:
        """The rows, with what is still to come taken to be like earlier days of its type.

        The days after tomorrow take their lags from these, since theirs are not measured yet.
        """
        return np.vstack([rows[:TODAY], filled(rows[TODAY:], self._alike(rows, LIKE_DAYS))])

    def _alike(self, rows: FloatArray, count: int) -> FloatArray:
        """With no day of the same type, any recent day will do."""
        means = []
        for row in self._target_rows:
            end = min(int(row), TODAY + 1)
            same = rows[:end][self.types[:end] == self.types[row]]
            means.append(filled(known_mean(same[-count:]), known_mean(rows[end - 8 : end])))
        return np.array(means)

    def _row(self, day: int) -> int:
        return day - self._situation.today + TODAY

    def _rows(self, values: FloatArray) -> FloatArray:
        rows = np.full((TODAY + len(self._places), self._columns), np.nan)
        for target, places in zip(self._situation.targets, self._places, strict=True):
            rows[self._row(target.day)] = np.interp(
                np.arange(self._columns), places, values[target.span]
            )
        return rows
