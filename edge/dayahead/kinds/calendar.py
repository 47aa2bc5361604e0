"""What load and price share: weekdays, holidays, and earlier days at the same time on the clock."""

from collections.abc import Callable, Container
from datetime import date
from functools import cached_property

import numpy as np

from dayahead.arrays import FloatArray, bridged, even_overlaps, known_mean, regrouped
from dayahead.errors import SiteError
from dayahead.features.kind import Kind
from dayahead.features.library import WEATHER_PARTS
from dayahead.features.shapes import MIN_COVERAGE, PARTS
from dayahead.features.situation import Situation
from dayahead.site import Site
from dayahead.timeline import DAY, HOUR

SATURDAY, SUNDAY = 5, 6
CALENDAR_FEATURES = (
    "hour", "clock.cos", "clock.sin", "clock.cos2", "clock.sin2", "year.cos", "year.sin", "weekday",
    "monday", "friday", "saturday", "sunday", "holiday", "after holiday",
)  # fmt: skip
Features = dict[str, FloatArray]


class CalendarKind(Kind):
    """A series that follows people's weeks, and has no capacity to be measured against."""

    untrained = ("physical", "persistence", "arx")

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        listed = site.site.holidays
        self._holidays: list[Container[date]] = [
            {each for each in listed if isinstance(each, date)}
        ]
        self._holidays += [_public_holidays(each) for each in listed if isinstance(each, str)]

    def is_holiday(self, day: int) -> bool:
        return any(date.fromordinal(day) in calendar for calendar in self._holidays)

    def day_type(self, day: int) -> int:
        """The weekday, with a holiday counted as a Sunday."""
        return SUNDAY if self.is_holiday(day) else super().day_type(day)

    def shape(self, power: FloatArray, clear: FloatArray) -> FloatArray | None:
        """The day's form alone: 1 is its mean."""
        if np.isfinite(power).mean() <= MIN_COVERAGE:
            return None
        parts = bridged(regrouped(power, even_overlaps(len(power), PARTS)))
        return 1 + (parts - parts.mean()) / (np.abs(parts).mean() + 1e-12)

    def starting_shapes(self) -> FloatArray:
        hours = 24 * np.arange(0.5, PARTS) / PARTS
        peaks = np.exp(-(((hours - np.array([[8], [13], [19]])) / 3) ** 2))
        return np.vstack([np.ones(PARTS), 1 + 0.4 * (peaks - peaks.mean(axis=1, keepdims=True))])

    def pattern_name(self, shape: FloatArray, shapes: FloatArray) -> str:
        names = ("night-peak", "morning-peak", "midday-peak", "evening-peak")
        hour = 24 * (shape.argmax() + 0.5) / PARTS
        name, swing = names[np.searchsorted([5, 11, 16], hour)], np.ptp(shape)
        morning, midday, evening = shape[5:9].max(), shape[10:13].min(), shape[14:18].max()
        name = "two-peaks" if min(morning, evening) - midday > 0.2 * swing else name
        usual = np.median(np.ptp(shapes, axis=1))
        return "flat" if swing < 0.15 else f"sharp-{name}" if swing > 1.5 * usual else name

    def calendar(self, situation: Situation) -> Features:
        days = np.concatenate([np.full(len(t.clear), t.day) for t in situation.targets])
        clock = np.concatenate([self.timeline.clock(target.day) for target in situation.targets])
        angle, year = 2 * np.pi * clock / DAY, 2 * np.pi * (days % 365.2425) / 365.2425

        def by_day(value_of: Callable[[int], float]) -> FloatArray:
            return np.array([value_of(situation.today), value_of(situation.today + 1)], float)[
                days - situation.today
            ]

        weekday = by_day(self.day_type)
        named = {"monday": 0, "friday": 4, "saturday": SATURDAY, "sunday": SUNDAY}
        return {
            "hour": (clock // HOUR).astype(float),
            "clock.cos": np.cos(angle),
            "clock.sin": np.sin(angle),
            "clock.cos2": np.cos(2 * angle),
            "clock.sin2": np.sin(2 * angle),
            "year.cos": np.cos(year),
            "year.sin": np.sin(year),
            "month": by_day(lambda day: date.fromordinal(day).month - 1),
            "trend": situation.times / (365.25 * DAY) - 50,
            "weekday": weekday,
            "holiday": by_day(self.is_holiday),
            "after holiday": by_day(lambda day: self.is_holiday(day - 1)),
            **{name: (weekday == number).astype(float) for name, number in named.items()},
        }


class Weeks:
    """The last weeks, today and tomorrow as rows, with a column for each time on the clock."""

    DAYS = 30

    def __init__(self, kind: CalendarKind, situation: Situation) -> None:
        self._kind, self._situation, self._step = kind, situation, kind.timeline.step
        self._past = [past for past in situation.past[-self.DAYS :] if past.day < situation.today]
        self._targets = [
            (target.day, kind.timeline.clock(target.day) // self._step, target.span)
            for target in situation.targets
        ]
        # With a silent meter, the last weeks that it was heard stand in, weekday for weekday.
        heard = [
            past for past in situation.table.rows[-self.DAYS - 1 :] if past.day < situation.today
        ]
        late = (
            (situation.today - 1 - heard[-1].day + 6) // 7 * 7
            if heard and heard[-1].day < situation.today - 7
            else 0
        )
        self.power = self._rows(situation.measured)
        for past in heard if late else self._past:
            if 0 <= (row := self._row(past.day + late)) < self.DAYS:
                self.power[row] = np.interp(
                    np.arange(DAY // self._step),
                    kind.timeline.clock(past.day) // self._step,
                    past.power,
                )

    @cached_property
    def types(self) -> FloatArray:
        first = self._situation.today - self.DAYS
        return np.array([self._kind.day_type(day) for day in range(first, first + self.DAYS + 2)])

    def weather(self, name: str) -> FloatArray:
        rows = self._rows(self._situation.weather[name])
        places = np.arange(0.5, rows.shape[1]) * WEATHER_PARTS / rows.shape[1] - 0.5
        for past in self._past:
            if self._row(past.day) >= 0 and name in past.record.forecast:
                rows[self._row(past.day)] = np.interp(
                    places, np.arange(WEATHER_PARTS), past.record.forecast[name]
                )
        return rows

    def on_slots(self, two_days: FloatArray) -> FloatArray:
        """From today's and tomorrow's rows, or a value for each, to the situation's slots."""
        rows = np.broadcast_to(two_days.reshape(2, -1), self.power[-2:].shape)
        return np.concatenate(
            [row[places] for row, (_, places, _) in zip(rows, self._targets, strict=True)]
        )

    def back(self, rows: FloatArray, days: int) -> FloatArray:
        return self.on_slots(rows[self.DAYS - days : self.DAYS + 2 - days])

    def alike(self, rows: FloatArray, count: int) -> FloatArray:
        """The mean of the last days of the same type; with none, of any recent day."""
        means = []
        for row in (self.DAYS, self.DAYS + 1):
            same = rows[:row][self.types[:row] == self.types[row]]
            means.append(
                np.where(
                    np.isfinite(mean := known_mean(same[-count:])),
                    mean,
                    known_mean(rows[row - 8 : row]),
                )
            )
        return self.on_slots(np.array(means))

    def _row(self, day: int) -> int:
        return day - self._situation.today + self.DAYS

    def _rows(self, values: FloatArray) -> FloatArray:
        rows = np.full((self.DAYS + 2, DAY // self._step), np.nan)
        for day, places, span in self._targets:
            rows[self._row(day)] = np.interp(np.arange(rows.shape[1]), places, values[span])
        return rows


def _public_holidays(place: str) -> Container[date]:
    import holidays  # only a site that names a country pays for it

    country, _, region = place.partition("-")
    try:
        return holidays.country_holidays(country, region or None)
    except NotImplementedError as error:
        raise SiteError(
            f"site.holidays: {error}. Give an ISO 3166 code, such as DE or US-CA."
        ) from None
