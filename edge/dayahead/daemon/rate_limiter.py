"""Token buckets: bursts are free, and a steady stream is held to a rate."""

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

    @property
    def is_spent(self) -> bool:
        return self.allows(0) and self._left < 1

    def start_over(self) -> None:
        """Lose what has been saved up toward the next token."""
        self._left, self._counted_at = self._left // 1, time.monotonic()


class CpuBudget:
    """A thread's share of a core. A cost is known only afterwards, so it can be in debt."""

    def __init__(self, burst_seconds: float, share: float) -> None:
        self._credit, self._share = burst_seconds / share, share
        self._repaid_at = -float("inf")

    @property
    def wait_seconds(self) -> float:
        """How long it is until more may be spent."""
        return max(self._repaid_at - self._credit - time.perf_counter(), 0)

    def spend(self, cpu_seconds: float) -> None:
        self._repaid_at = max(self._repaid_at, time.perf_counter()) + cpu_seconds / self._share
