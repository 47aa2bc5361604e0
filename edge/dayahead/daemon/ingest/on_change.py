"""Values that are sent only when they change. Each holds while its sender lives, and no longer."""

import math
import time
from collections.abc import Container, Iterator
from dataclasses import dataclass

from dayahead.basics.series import key_of
from dayahead.basics.timeline import MINUTE
from dayahead.decode.equipment import GONE, Mapper, Sample
from dayahead.engine import Engine
from dayahead.slots.readings import LONGEST_UNCHANGED
from dayahead.slots.streams import RESOLUTIONS

# Well within the shortest slot, so that the repeats leave no gap.
REPEAT_SECONDS = 2 * MINUTE
# Where a gateway has no will, any message from it shows that it lives, for this long.
SIGN_OF_LIFE_SECONDS = 5 * MINUTE
# A stamp may lie this far behind its arrival, and be the latest.
LONGEST_DELAY, SKEW = 10 * MINUTE, 5
# A held value outlasts a restart or a loss of the broker that is shorter than this.
BRIEF_ABSENCE = 5 * MINUTE


@dataclass
class _HeldValue:
    """A sample, with the sender's time if any. The other times are by the monotonic clock."""

    sample: Sample
    topic: str
    heard_at: float
    repeated_at: float


class Repeater:
    """One input's latest values. They are repeated, as if the sender had sent them again."""

    def __init__(self, mapper: Mapper) -> None:
        self.mapper, self._wanted = mapper, mapper.needs_repeating
        self._held: dict[tuple[str, str], _HeldValue] = {}
        self._topic_heard_at: dict[str, float] = {}
        self._since = time.monotonic()

    def heard(self, topic: str) -> None:
        if topic in self._topic_heard_at:
            self._topic_heard_at[topic] = time.monotonic()

    def take(self, topic: str, sample: Sample, now: float | None, old: bool) -> None:
        """End the value before this sample, and hold this one if it says how things stand."""
        if not self._wanted or not (
            sample.series == "power" or key_of(sample.series).is_beside_meter
        ):
            return
        last, moment = self._held.pop((sample.series, sample.source), None), time.monotonic()
        if sample.value is None or now is None:
            return
        if sample.time is None:
            current = not old
        else:
            # A gateway may be emptying its buffer, and a will may have gone out before we came.
            oldest = now - min(LONGEST_DELAY, moment - self._since + SKEW if old else math.inf)
            current = sample.time >= max(oldest, (last and last.sample.time) or 0)
        if current:
            self._held[sample.series, sample.source] = _HeldValue(sample, topic, moment, moment)
            self._topic_heard_at[topic] = moment

    def ended(self, gone: Sample) -> list[Sample]:
        """Samples that say that these sources have no value any more."""
        assert gone.series == GONE
        keys = [key for key in self._held if key[1].startswith(gone.source)]
        return [self._again(self._held.pop(key))._replace(value=None) for key in keys]

    def forget(self) -> None:
        """Hold nothing any more, since a will may have gone unheard."""
        self._held, self._topic_heard_at, self._since = {}, {}, time.monotonic()

    def repeats(self, refused: Container[str]) -> Iterator[Sample]:
        """The repeats that are due. `refused` are the filters that we could not subscribe to."""
        now, filters = time.monotonic(), self.mapper.signs_of_life()
        has_will = bool(filters) and not any(each in refused for each in filters)
        for each in self._held.values():
            alive = has_will or self._topic_heard_at[each.topic] > max(
                each.repeated_at, now - SIGN_OF_LIFE_SECONDS
            )
            fresh = now - each.heard_at < LONGEST_UNCHANGED
            if alive and fresh and now - each.repeated_at >= REPEAT_SECONDS:
                each.repeated_at = now
                yield self._again(each)

    def _again(self, each: _HeldValue) -> Sample:
        stamp = each.sample.time
        return each.sample._replace(time=stamp and stamp + time.monotonic() - each.heard_at)


class AbsenceTimer:
    """A timer that ends every held value at the moment when the daemon stopped listening."""

    def __init__(self, engine: Engine) -> None:
        self._since, self._listened_at = engine.now, -math.inf

    def follow(self, engine: Engine, now: float | None, listening: bool) -> None:
        """End the values if the absence has lasted. Call this before the engine's time moves on."""
        since, streams = self._since, engine.memory.streams
        lasted = since is not None and (now is None or now - since > BRIEF_ABSENCE)
        # Or else it is only the clock that was set.
        away = time.perf_counter() - self._listened_at > BRIEF_ABSENCE
        if since is not None and lasted and away:
            for key in streams.held():
                step = max(streams.resolution(key), RESOLUTIONS[0])
                end = (since // step + 1) * step
                if streams.newest([key], end) != end:
                    engine.add_reading(key, end, math.nan)
            self._since = None
        if listening:
            self._since = now
        self._listened_at = time.perf_counter() if listening else -math.inf
