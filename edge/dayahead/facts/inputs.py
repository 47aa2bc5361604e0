"""The inputs of a forecast, and what can be wrong with one."""

from typing import Literal, NamedTuple

from dayahead.basics.series import STATES, SeriesKey, column_of, key_of

Role = Literal["forecast", "observed", "provider", "beside"]
FaultCause = Literal["unit", "scale", "sign", "clock", "frozen", "stopped", "unknown"]

# No real source can have this name.
ALL_MEMBERS = "member*"


class Input(NamedTuple):
    """One source's weather variable, a provider, or a series beside the meter."""

    role: Role
    name: str

    @property
    def key(self) -> SeriesKey:
        """A provider's name is user's text, and selects nothing."""
        return SeriesKey("", self.name) if self.role == "provider" else key_of(self.name)

    @property
    def feed(self) -> tuple[Role, str]:
        """The inputs of one feed have one sender, and so tend to fail together."""
        return self.role, self.name if self.role == "beside" else self.key.source

    @property
    def judged_as(self) -> "Input":
        """An ensemble's members differ on purpose, so their mean is judged for them all."""
        if self.role == "forecast" and self.key.is_ensemble_member:
            return Input(self.role, SeriesKey(self.key.variable, ALL_MEMBERS).name)
        return self

    @property
    def is_power(self) -> bool:
        return self.role == "provider" or (self.role == "beside" and self.name not in STATES)

    def __str__(self) -> str:
        """
        >>> str(Input("forecast", "ghi.icon")), str(Input("beside", "meter@load_kw"))
        ('forecast ghi.icon', 'load_kw')
        """
        return column_of(self.name) if self.role == "beside" else f"{self.role} {self.name}"


class InputFault(NamedTuple):
    """An input that sits out from the day `since`, as `seen` on a day, and the likely cause.

    It then read `factor` times what it should, plus `offset`, and `hours_late` too late. `shown_by`
    names the check that it failed.
    """

    input: Input
    since: int
    seen: int
    cause: FaultCause
    shown_by: str
    factor: float = 1.0
    offset: float = 0.0
    hours_late: int = 0
    # Finished days in a row that spoke neither for the fault nor against it.
    quiet_days: int = 0

    @property
    def error(self) -> tuple[FaultCause, float, float, int]:
        """What inputs with the same fault have alike."""
        return self.cause, self.factor, self.offset, self.hours_late

    def misled(self, day: int) -> bool:
        """Whether the day-ahead for this day may have been made with the faulty values."""
        forecasts = self.input.role in ("forecast", "provider") and not self.is_impossible
        return forecasts and day <= self.seen

    @property
    def is_impossible(self) -> bool:
        """Whether its values were refused as they came."""
        return self.shown_by == "range"
