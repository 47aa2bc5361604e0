"""Tell from a broker's pace what MQTT doesn't say: where its queue ends, and its window's width.

A broker sends only a window of messages, and then waits for them to be acknowledged.
"""

import math
import time

# A probe listens for this long after the broker has answered it, and gives up on an answer.
PAUSE_SECONDS, ANSWER_SECONDS = 0.2, 10.0
# One is made once nothing has come for a moment, and in any case this often.
IDLE_SECONDS, PROBE_EVERY_SECONDS = 0.1, 3.0
# More than this in half a pause is no meter's own pace.
MOST_LIVE = 200
# Some brokers answer before they fill the window. So few that follow are a live meter's.
MOST_BY_CHANCE = 2
# mosquitto's usual window, and the most that are left unacknowledged where a wider was asked for.
USUAL_WINDOW, WIDEST_WINDOW = 20, 200
# A window is full if nothing came for the first of these, and more comes within the second.
STALLED_SECONDS, PROMPT_SECONDS = 2.0, 1.0
# A slow meter can fake that by chance, and each commit wears the flash. So it is found again.
TRUSTED_SECONDS = 3600.0


class Backlog:
    """A test of whether what arrives may have waited in the broker's queue.

    To find out, all is acknowledged, a question is put to the broker, and nothing more is
    acknowledged for a while. A queue then fills the window at once, and silence follows. With no
    queue, either nothing comes, or messages go on coming at the meter's own pace.
    """

    def __init__(self) -> None:
        self.active = self.probing = self.answered = False
        self.since = self._arrived_at = self._probed_at = self._read_at = 0.0
        self._answered_at: float | None = None
        self._prompt = self._early = self._late = 0

    def expect(self) -> None:
        self.since = self.since if self.active else time.monotonic()
        self.active, self.probing, self._probed_at = True, False, -math.inf

    def end(self) -> None:
        self.active = self.probing = False

    def starts_probe(self) -> bool:
        """Whether to put the question now. Ask only while nothing is unacknowledged."""
        now = time.perf_counter()
        idle = now - self._arrived_at > IDLE_SECONDS
        due = idle or now - self._probed_at > PROBE_EVERY_SECONDS
        if starts := self.active and not self.probing and due:
            self.probing, self.answered, self._probed_at = True, False, now
            self._answered_at, self._prompt, self._early, self._late = None, 0, 0, 0
        return starts

    def follow(self, count: int) -> None:
        """Note a read, and the number of messages in it that count against the window."""
        now = time.perf_counter()
        self._arrived_at = now if count else self._arrived_at
        read_before, self._read_at = self._read_at, now
        if not self.probing:
            return
        if self._answered_at is None:
            self._prompt += count
            if self.answered or now - max(self._probed_at, self._arrived_at) > ANSWER_SECONDS:
                self._answered_at = now
        # If the loop was busy meanwhile, these may have come at any time since the last read.
        elif read_before - self._answered_at < PAUSE_SECONDS / 2:
            self._early += count
        else:
            self._late += count
            if now - self._answered_at > PAUSE_SECONDS:
                self.probing, self._arrived_at, self._probed_at = False, now, now
                filled = self._prompt > 0 or self._early > MOST_BY_CHANCE
                self.active = self._late > MOST_LIVE if self._late else filled


class Window:
    """The broker's window. A narrower one than expected shows by the rush when it is opened.

    MQTT 5 lets a client ask for a `wide` one. No broker says what it grants.
    """

    def __init__(self, wide: bool = False) -> None:
        self._expected = WIDEST_WINDOW if wide else USUAL_WINDOW
        self._arrived_at = time.monotonic()
        self._suspected, self._suspected_until = 0, 0.0
        self._found, self._found_until = 0, 0.0

    @property
    def size(self) -> int:
        """How many messages may stay unacknowledged without holding up the next."""
        return self._found if time.monotonic() < self._found_until else self._expected

    def may_be_full(self, unacknowledged: int) -> bool:
        stalled = time.monotonic() - self._arrived_at >= STALLED_SECONDS
        return unacknowledged >= (min(self.size, USUAL_WINDOW) if stalled else self.size)

    def acknowledged(self, count: int) -> None:
        if time.monotonic() - self._arrived_at >= STALLED_SECONDS and 0 < count < self.size:
            self._suspected, self._suspected_until = count, time.perf_counter() + PROMPT_SECONDS

    def received(self, unacknowledged: int) -> None:
        self._arrived_at = time.monotonic()
        if (
            unacknowledged >= min(self._suspected, 2)
            and time.perf_counter() < self._suspected_until
        ):
            self._found, self._found_until = self._suspected, time.monotonic() + TRUSTED_SECONDS
