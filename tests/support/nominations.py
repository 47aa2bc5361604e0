"""Sites that nominate, and states in which they have done so."""

import json
from dataclasses import replace

import numpy as np

from dayahead.cli import main
from dayahead.facts import METER
from dayahead.site import load_site
from dayahead_trainer.history import Series
from tests.support.sites import day, site_file
from tests.support.stores import live

BANDS = [{"from": 0.10, "short": 0.1, "long": 0.1}, {"from": 0.15, "short": 0.5, "long": 0.5}]
RULE = """
[nomination]
bands = [{ from = 0.10, short = 0.1, long = 0.1 }, { from = 0.15, short = 0.5, long = 0.5 }]
"""
GATES = """
[[nomination.gates]]
name = "early"
at = "06:00"
[[nomination.gates]]
name = "revision"
every_minutes = 90
notice_minutes = 60
"""


class Controller:
    """A site file and a state folder, which an engine has lived in, and the commands on them."""

    def __init__(self, folder, keys="", step=60):
        self.path, self.state = site_file(folder, keys, step), folder / "state"
        self.site = load_site(self.path)

    def live(self, history, first, days, every=1800):
        """From one midnight to just after another. Returns the day-aheads that were published."""
        start, end = (self.site.timeline.day_start(day(first) + n) for n in (0, days))
        payloads, self.engine = live(self.state, self.site, history, [range(start, end + 1, every)])
        return [*map(json.loads, payloads[:-1])]

    def says(self, capsys, command, *flags, code=0):
        capsys.readouterr()
        assert main([command, str(self.path), "--state", str(self.state), *map(str, flags)]) == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    def json(self, capsys, command, *flags):
        return json.loads(self.says(capsys, command, "--json", *flags))


def with_meter(history, change, **settings):
    """`change` takes the times and the values. `settings` are more series, as lists of pairs."""
    meter = history.meter
    series = {METER: Series.of(meter.times, change(meter.times, meter.values))}
    series |= {name: Series(*np.array(pairs, float).T) for name, pairs in settings.items()}
    return replace(history, series=history.series | series)
