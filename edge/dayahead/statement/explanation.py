"""Why a day missed its day-ahead: outages, curtailment, the weather forecast and the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dayahead.basics.errors import StateError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR, iso_day
from dayahead.facts import Day
from dayahead.facts.nominations import Nomination
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import PastDay
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.quality.meter import DEAD_SHARE, IDLE_SHARE
from dayahead.statement.ledger import Ledger

# The physical model's gain is taken from so many days before, and needs this many of them.
GAIN_DAYS, FEWEST_DAYS = 30, 3
# Weather counts as known if it covers this share of the clear sky's energy.
ENOUGH_WEATHER = 0.8


@dataclass(frozen=True)
class Explanation:
    """Energies of the metered slots, in kWh. A part is positive where it cost energy.

    `weather` and `model` add up to `forecast`, and are None if they can't be told apart.
    """

    issue: Nomination
    expected: float
    nominated: float
    metered: float
    outage: float
    curtailment: float
    forecast: float
    weather: float | None
    unmetered_slots: int
    snow: bool

    @classmethod
    def of(cls, ledger: Ledger, kind: Kind, day: int, records: Sequence[Day]) -> Self:
        """`records` are the finished days up to this one. Raises StateError."""
        if (issue := ledger.day_ahead(day)) is None:
            raise StateError(f"No day-ahead was issued for {iso_day(day)}.")
        metered, days = ledger.metered(day), {each.day: PastDay(each, kind) for each in records}
        export_kw = metered.export_kw(issue.export_limit_kw)
        if day not in days or not (known := np.isfinite(export_kw)).any():
            raise StateError(
                f"{iso_day(day)} has not ended yet, or the meter has no reading of it."
            )
        past, value_kw, size_kw = days.pop(day), issue.value_kw.astype(float), kind.capacity
        seen_kw, told_kw = _physical_kw(past, [*days.values()][-GAIN_DAYS:])
        most_kw = kind.limit * size_kw
        hindsight_kw = value_kw if seen_kw is None else np.fmin(filled(seen_kw, value_kw), most_kw)

        # What the whole plant could have made: as read, or else as well as it can be estimated.
        held, available = metered.at_limit(size_kw), metered.available.copy()
        dead = (export_kw < DEAD_SHARE * size_kw) & np.isnan(past.record.power_kw)
        available[dead & ~held & (hindsight_kw > IDLE_SHARE * size_kw)] = 0
        read_kw = metered.made_kw / np.where(available > 0, available, np.nan)
        guess_kw = filled(past.record.power_kw, value_kw) if seen_kw is None else hindsight_kw
        whole_kw = np.where(held, np.fmax(read_kw, guess_kw), filled(read_kw, hindsight_kw))

        def exported(kw: FloatArray, share: FloatArray = issue.available) -> FloatArray:
            return np.minimum(kw * share, issue.limit_kw)

        def kwh(kw: FloatArray) -> float:
            return float(kw[known].sum(dtype=float)) * issue.step / HOUR

        # From the day-ahead to the meter, one cause at a time.
        expected, foreseen = kwh(issue.export_kw), kwh(exported(whole_kw))
        in_service = kwh(np.where(available > 0, exported(whole_kw, available), export_kw))
        weather = kwh(exported(value_kw) - exported(hindsight_kw))
        if told_kw is not None and issue.has_weather:
            # The weather answers for no more than its forecast was wrong by.
            told_kw = np.fmin(filled(told_kw, hindsight_kw), most_kw)
            weather = sorted([0, weather, kwh(exported(told_kw) - exported(hindsight_kw))])[1]
        return cls(
            issue,
            expected,
            kwh(issue.nomination_kw),
            kwh(export_kw),
            outage=foreseen - in_service,
            curtailment=in_service - kwh(export_kw),
            forecast=expected - foreseen,
            weather=None if seen_kw is None else weather,
            unmetered_slots=int((~known).sum()),
            snow=past.record.snow,
        )

    def figures(self, digits: int = 3, per_kwh: float = 1.0) -> dict[str, Any]:
        """Rounded so that the parts still add up to the miss."""

        def rounded(kwh: float) -> float:
            return round(kwh * per_kwh, digits) + 0

        expected, metered = rounded(self.expected), rounded(self.metered)
        miss, outage, curtailment = (
            expected - metered,
            *map(rounded, (self.outage, self.curtailment)),
        )
        weather = None if self.weather is None else rounded(self.weather)
        rest = round(miss - outage - curtailment - (weather or 0), digits) + 0
        return {
            "expected_kwh": expected,
            "nominated_kwh": rounded(self.nominated),
            "metered_kwh": metered,
            "miss_kwh": round(miss, digits) + 0,
            "outage_kwh": outage,
            "curtailment_kwh": curtailment,
            "weather_kwh": weather,
            "model_kwh": None if weather is None else rest,
            "weather_and_model_kwh": rest if weather is None else None,
        }

    def __str__(self) -> str:
        unit, per_kwh = ("MWh", 1e-3) if max(self.expected, self.metered) >= 1e4 else ("kWh", 1)
        found = self.figures(1, per_kwh)
        miss, nominated = found["miss_kwh"], found["nominated_kwh"]
        left_out = f", leaving out {self.unmetered_slots} slots with no reading"
        said = (
            f"On {iso_day(self.issue.day)} the plant delivered {found['metered_kwh']:,.1f} {unit}, "
            f"which is {abs(miss):,.1f} {unit} {'less' if miss >= 0 else 'more'} than the "
            f"day-ahead's {found['expected_kwh']:,.1f}"
            f"{f' (nominated as {nominated:,.1f})' * (nominated != found['expected_kwh'])}"
            f"{left_out * bool(self.unmetered_slots)}. "
        )
        model = "the model" + ", with snow on the panels," * self.snow
        causes = {"outage": "outages", "curtailment": "curtailment"}
        causes |= {"weather": "the weather forecast", "model": model}
        causes |= {
            "weather_and_model": f"the forecast itself{', with snow on the panels,' * self.snow}"
        }
        parts = {name: found[f"{key}_kwh"] for key, name in causes.items()}
        *others, last = (
            f"{name} {kwh * (1 if miss >= 0 else -1) + 0:,.1f}"
            for name, kwh in parts.items()
            if kwh is not None
        )
        said += f"That {abs(miss):,.1f} {unit} splits into {', '.join(others)} and {last}"
        against = any(kwh and (kwh < 0) == (miss >= 0) for kwh in parts.values())
        said += ", where a negative part worked the other way." if against else "."
        if self.weather is None:
            said += (
                " With no measured weather for the day, it can't tell apart the weather forecast's "
                "share of that last part and the model's."
            )
        return said


def _physical_kw(past: PastDay, before: Sequence[PastDay]) -> list[FloatArray | None]:
    """The physical model in the measured weather and in the forecast, or None for want of either.

    Each has its own gain, since a model learns whatever bias its weather forecast always has.
    """

    def curve(each: PastDay, measured: bool) -> FloatArray:
        physics = each.kind.physics
        weather = each.on_slots(each.record.observed if measured else each.record.forecast)
        # Temperatures alone give a guess at the sky, and no measure of it.
        tells = not measured or any(physics.drives(key_of(name)) for name in weather)
        return physics.modelled(each.day, weather if tells else {}) * each.kind.capacity

    found: list[FloatArray | None] = []
    for measured in (True, False):
        own = curve(past, measured)
        pairs = [np.array([curve(each, measured), each.record.power_kw]) for each in before]
        sums = [both[:, np.isfinite(both).all(axis=0)].sum(axis=1) for both in pairs]
        sums = [each for each in sums if each[0] > 0]
        gain = np.divide(*np.sum(sums, axis=0)[::-1]) if len(sums) >= FEWEST_DAYS else 1.0
        enough = past.clear[np.isfinite(own)].sum() >= ENOUGH_WEATHER * past.clear.sum()
        found.append(own * gain if enough else None)
    return found
