import logging
import os
import signal
import subprocess
import sys

from dayahead.daemon import loop
from dayahead.daemon.allowance import Allowance
from dayahead.daemon.logs import BURST, RateLimit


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
    loop.run_services([Service()])
    for stop, handler in handlers.items():
        signal.signal(stop, handler)
    assert fed == [3, 0, "closed"]


def test_a_flood_of_one_log_line_does_not_hide_another():
    limit = RateLimit()

    def passes(text):
        return limit.filter(logging.makeLogRecord({"msg": text}))

    assert sum(passes("dropped %s") for _ in range(1000)) == BURST
    assert passes("lost the broker")


def test_an_allowance_runs_out():
    allowance = Allowance(burst=5, per_second=1e-9)
    assert [allowance.spend() for _ in range(7)] == [True] * 5 + [False] * 2


def test_a_deferred_module_loads_when_it_is_wanted():
    script = (
        "import sys; from dayahead.daemon import memory; memory.economise();"
        "import dayahead.daemon.service, narwhals.stable.v2 as nw, urllib.request, scipy;"
        "assert 'narwhals.dataframe' not in sys.modules and 'http.client' not in sys.modules;"
        "print(nw.Int8, urllib.request.Request.__name__, "
        "scipy.constants.c)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "Int8 Request 299792458.0\n", result.stderr
