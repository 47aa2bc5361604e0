"""Read any topic by field path, unit, sign, stamp and quality. Presets refine this."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple
from zoneinfo import ZoneInfo

from dayahead.basics.errors import MessageError
from dayahead.basics.series import key_of
from dayahead.basics.units import conversion
from dayahead.decode.values import (
    LARGEST_RUN_BYTES,
    SWITCH_WORDS,
    any_moment,
    finite_number,
    parse_json,
    switched,
)
from dayahead.facts import METER, THROTTLED, column_of
from dayahead.site import Site
from dayahead.site.json_paths import follow
from dayahead.site.wiring import InputSection

_NO_VALUE = ("", "unknown", "unavailable", "null", "none", "nan")
# With a character that the name of no variable has.
GONE = "@gone"
_ALIVE = ("online", "true", "on", "1", "connected", "server is online")
_GOOD = ("true", "good", "ok", "1", "192")


class Sample(NamedTuple):
    """In our units. A value of None says that the source has none that can be believed.

    The series `GONE` says that the sender has died of all sources whose names start so.
    """

    series: str
    source: str
    time: float | None
    value: float | None


class Mapper:
    """`outbox` holds what must be published to keep the equipment talking.

    A sender leaves a will with the broker, which goes out on one of `wills` when it dies. Until
    then, a value that is sent only when it changes still stands.
    """

    # The unit of each series, where the site file doesn't give one.
    UNITS: ClassVar[dict[str, str]] = {}
    # Whether it may leave out a value that hasn't changed, though it usually sends on a timer.
    SKIPS_REPEATS: ClassVar[bool] = False

    def __init__(self, settings: InputSection, site: Site) -> None:
        self.settings, self.site = settings, site
        self.series = site.input_series(settings)
        # A battery, a load or the grid is found in a device's messages as its power is.
        self.quantity = "power" if key_of(self.series).is_power_beside else self.series
        self.filters = [settings.topic] if settings.topic else []
        self.outbox: list[tuple[str, bytes]] = []
        self.wills = [settings.will_topic] if settings.will_topic else self.usual_wills()
        self._now: float | None = None
        self._old = self._will_heard = False
        self._zone = ZoneInfo(settings.timezone or site.site.timezone)

    @property
    def needs_repeating(self) -> bool:
        """Whether silence from a sender that lives means that its last value stands."""
        settings = self.settings
        return settings.sent_on_change or (self.SKIPS_REPEATS and settings.on_change is None)

    def usual_wills(self) -> list[str]:
        return []

    def signs_of_life(self) -> list[str]:
        """The filters that must be subscribed to, if silence is to mean that the sender lives."""
        # A broker may grant a filter and pass nothing on, so one that we only suppose must show.
        return self.wills if self.settings.will_topic or self._will_heard else []

    def connected(self) -> None:
        """Called with each new connection to the broker. Messages may have been missed."""

    def prompt(self) -> None:
        """Called often while connected, to fill the `outbox`."""

    def last_will(self, topic: str, payload: bytes) -> list[Sample]:
        self._will_heard = True
        word = payload[:40].decode(errors="replace").lower().strip(' \r\n".')
        return [] if word in _ALIVE else [Sample(GONE, self.sources_of_will(topic), None, None)]

    def sources_of_will(self, topic: str) -> str:
        return ""

    def decoded(
        self, topic: str, payload: bytes, now: float | None, old: bool = False
    ) -> list[Sample]:
        """All that a message says, or MessageError if it is malformed."""
        self._now, self._old = now, old
        try:
            return list(self.samples(topic, payload))
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise MessageError(
                f"it is not what {self.settings.preset} sends: {error!r:.80}"
            ) from None

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        settings, message = self.settings, self.parsed(payload)
        keys = (column_of(self.series), METER) if self.series != settings.series else (METER,)
        own = [key for key in keys if isinstance(message, dict) and key in message]
        if own and not settings.field:
            yield self.sample(topic, message.get("time"), message[own[0]])
            return
        found = follow(message, settings.field or "")
        if not found and "*" not in (settings.field or "") and "=" not in (settings.field or ""):
            raise MessageError(f"there is no {settings.field} in it")
        stamps, qualities = (
            follow(message, path) if path else {}
            for path in (settings.time_field, settings.quality_field)
        )
        if found and settings.time_field and not stamps:
            raise MessageError(f"there is no {settings.time_field} in it")
        for label, value in found.items():
            quality = str(qualities.get(label, qualities.get("", settings.quality_good))).lower()
            good = _GOOD if settings.quality_good is None else (str(settings.quality_good).lower(),)
            believed = not qualities or quality in good
            stamp = stamps.get(label, stamps.get(""))
            yield self.sample(
                f"{topic}:{settings.field or ''}{label}".rstrip(":"),
                stamp,
                value if believed else None,
            )

    def parsed(self, payload: bytes) -> Any:
        word = payload[:20].strip().decode(errors="replace").lower()
        return (
            word if word in (*_NO_VALUE, *SWITCH_WORDS) else parse_json(payload, LARGEST_RUN_BYTES)
        )

    def sample(
        self,
        source: str,
        stamp: Any,
        value: Any,
        unit: str | None = None,
        series: str | None = None,
    ) -> Sample:
        settings, series = self.settings, series or self.series
        quantity = self.quantity if series == self.series else series
        time = None
        if stamp is not None and settings.time_format != "arrival":
            time = any_moment(stamp, settings.time_format, self._zone, self._now)
        if (
            value is None
            or value != value
            or (isinstance(value, str) and value.strip().lower() in _NO_VALUE)
        ):
            return Sample(series, source, time, None)
        if isinstance(value, dict | list):
            raise MessageError(f"{value!r:.60} is not a number; set field to the path of one")
        number = finite_number(
            switched(value) if series in ("availability", THROTTLED) else value, column_of(series)
        )
        unit = settings.unit or unit or self.UNITS.get(quantity)
        if series == "limit" and unit == "%":
            factor, offset = (self.site.site.capacity_kw or 0) / 100, 0.0
        else:
            factor, offset = conversion(series, unit)
        sign = -1 if settings.sign == "negative" and quantity == "power" else 1
        return Sample(series, source, time, sign * settings.scale * number * factor + offset + 0.0)

    def document(self, payload: bytes) -> dict[str, Any]:
        if not isinstance(message := self.parsed(payload), dict):
            raise MessageError(f"{self.settings.preset} sends a JSON object, not {payload[:40]!r}")
        return message
