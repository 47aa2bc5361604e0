"""What load and price share: weekdays, holidays, and days compared by their form alone."""

from collections.abc import Callable, Container
from datetime import date

import numpy as np

from dayahead.basics.errors import SiteError
from dayahead.basics.timeline import DAY, HOUR, YEAR_DAYS
from dayahead.interfaces.features import Features
from dayahead.interfaces.patterns import DayPatterns
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, bridged, even_overlaps, regrouped
from dayahead.numerics.samples import sample_median
from dayahead.numerics.shapes import MIN_COVERAGE, PARTS
from dayahead.site import Site

SATURDAY, SUNDAY = 5, 6
YEARLY_FEATURES = ("year.cos", "year.sin")
CALENDAR_FEATURES = (
    "hour", "clock.cos", "clock.sin", "clock.cos2", "clock.sin2", *YEARLY_FEATURES, "weekday",
    "monday", "friday", "saturday", "sunday", "holiday", "after holiday",
)  # fmt: skip


class Calendar:
    def __init__(self, site: Site) -> None:
        listed = site.site.holidays
        self._holidays: list[Container[date]] = [
            {each for each in listed if isinstance(each, date)}
        ]
        self._holidays += [_public_holidays(each) for each in listed if isinstance(each, str)]

    def is_holiday(self, day: int) -> bool:
        return any(date.fromordinal(day) in calendar for calendar in self._holidays)

    def day_type(self, day: int) -> int:
        """The weekday, with a holiday counted as a Sunday."""
        return SUNDAY if self.is_holiday(day) else date.fromordinal(day).weekday()

    def features(self, situation: Situation) -> Features:
        days = np.concatenate([np.full(len(t.clear), t.day) for t in situation.targets])
        clock = np.concatenate(
            [situation.kind.timeline.clock(target.day) for target in situation.targets]
        )
        angle, year = 2 * np.pi * clock / DAY, 2 * np.pi * (days % YEAR_DAYS) / YEAR_DAYS

        def by_day(value_of: Callable[[int], float]) -> FloatArray:
            return np.array([value_of(t.day) for t in situation.targets], float)[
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


class CalendarPatterns(DayPatterns):
    """For a series that has no capacity to be measured against."""

    keeps_level, follows_clock = False, True

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def day_type(self, day: int) -> int:
        return self._calendar.day_type(day)

    def shape(self, power: FloatArray, clear: FloatArray) -> FloatArray | None:
        """The day's form alone: 1 is its mean."""
        if np.isfinite(power).mean() <= MIN_COVERAGE:
            return None
        return self.shapes_of(bridged(self.parts(power, clear)))

    def parts(self, curves: FloatArray, clear: FloatArray) -> FloatArray:
        return regrouped(curves, even_overlaps(len(clear), PARTS))

    def shapes_of(self, parts: FloatArray) -> FloatArray:
        mean, size = (each.mean(axis=-1, keepdims=True) for each in (parts, np.abs(parts)))
        return 1 + (parts - mean) / (size + 1e-12)

    def starting_shapes(self) -> FloatArray:
        hours = 24 * np.arange(0.5, PARTS) / PARTS
        peaks = np.exp(-(((hours - np.array([[8], [13], [19]])) / 3) ** 2))
        return np.vstack([np.ones(PARTS), 1 + 0.4 * (peaks - peaks.mean(axis=1, keepdims=True))])

    def name(self, shape: FloatArray, shapes: FloatArray) -> str:
        names = ("night-peak", "morning-peak", "midday-peak", "evening-peak")
        hour = 24 * (shape.argmax() + 0.5) / PARTS
        name, swing = names[np.searchsorted([5, 11, 16], hour)], np.ptp(shape)
        morning, midday, evening = shape[5:9].max(), shape[10:13].min(), shape[14:18].max()
        name = "two-peaks" if min(morning, evening) - midday > 0.2 * swing else name
        usual = sample_median(np.ptp(shapes, axis=1))
        return "flat" if swing < 0.15 else f"sharp-{name}" if swing > 1.5 * usual else name


def _public_holidays(place: str) -> Container[date]:
    import holidays  # only a site that names a country pays for it

    country, _, region = place.partition("-")
    try:
        return holidays.country_holidays(country, region or None)
    except NotImplementedError as error:
        raise SiteError(
            f"site.holidays: {error}. Give an ISO 3166 code, such as DE or US-CA."
        ) from None
