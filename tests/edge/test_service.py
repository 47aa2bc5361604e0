import logging
import os
import signal

from dayahead.daemon import loop
from dayahead.daemon.mqtt.pacing import Backlog, Window
from dayahead.daemon.process.logs import BURST, FloodFilter
from dayahead.daemon.rate_limiter import RateLimiter


def test_the_watchdog_is_fed_only_while_the_loop_is_healthy(monkeypatch):
    turns, fed = [True, False, False, True], []

    class Service:
        buses = ()

        def turn(self):
            if len(turns) == 1:
                os.kill(os.getpid(), signal.SIGTERM)
            return turns.pop(0)

        def close(self):
            fed.append("closed")

    monkeypatch.setattr(loop.Notifier, "feed_watchdog", lambda _: fed.append(len(turns)))
    handlers = {stop: signal.getsignal(stop) for stop in (signal.SIGTERM, signal.SIGINT)}
    loop.run_sites([Service()])
    for stop, handler in handlers.items():
        signal.signal(stop, handler)
    assert fed == [3, 0, "closed"]


def test_a_flood_of_one_log_line_does_not_hide_another():
    limit = FloodFilter()

    def passes(text):
        return limit.filter(logging.makeLogRecord({"msg": text}))

    assert sum(passes("dropped %s") for _ in range(1000)) == BURST
    assert passes("lost the broker")


def test_a_rate_limiter_runs_out():
    limiter = RateLimiter(burst=5, per_second=1e-9)
    assert [limiter.allows() for _ in range(7)] == [True] * 5 + [False] * 2


def test_a_wide_window_is_used_only_while_messages_keep_coming(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: now)
    now = 0.0
    usual, wide = Window(), Window(wide=True)
    assert [usual.may_be_full(n) for n in (19, 20)] == [False, True]
    assert [wide.may_be_full(n) for n in (20, 199, 200)] == [False, False, True]
    now = 3.0
    assert [wide.may_be_full(n) for n in (19, 32)] == [False, True]
    # The broker had granted 32, as the rush after the acknowledgements shows.
    wide.acknowledged(32)
    wide.received(32)
    assert [wide.may_be_full(n) for n in (31, 32)] == [False, True]


def test_a_queue_is_not_taken_for_a_live_meter_because_the_loop_was_busy(monkeypatch):
    monkeypatch.setattr("time.perf_counter", lambda: now)
    now, backlog = 100.0, Backlog()
    backlog.expect()
    assert backlog.starts_probe()
    backlog.answered = True
    for now, count in ((100.001, 0), (100.3, 20), (100.31, 0)):  # noqa: B007
        backlog.follow(count)
    assert (backlog.active, backlog.probing) == (True, False)
