"""A token bucket: bursts are free, a steady stream is held to a rate."""

import time


class RateLimiter:
    def __init__(self, burst: float, per_second: float) -> None:
        self._burst, self._per_second = burst, per_second
        self._left, self._counted_at = burst, time.monotonic()

    def allows(self, tokens: int = 1) -> bool:
        """Whether so many tokens are left. If so, they are spent."""
        now = time.monotonic()
        self._left = min(self._left + (now - self._counted_at) * self._per_second, self._burst)
        self._counted_at, allowed = now, self._left >= tokens
        self._left -= tokens * allowed
        return allowed

    def start_over(self) -> None:
        """Lose what has been saved up toward the next token."""
        self._left, self._counted_at = self._left // 1, time.monotonic()
