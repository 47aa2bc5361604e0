"""Weeks of a plant's life under faults that a seed picks, and what must hold throughout."""

import random
import time
from collections import Counter
from itertools import groupby

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.cli.monitoring import exit_code
from tests.support.simulated import SimulatedSite
from tests.support.sites import day, make_history, make_site

FIRST, DAYS, CALM_DAYS = "2024-06-01", 14, 1
# Each fault, and the most hours that it lasts.
FAULTS = {
    "power cut": 60,
    "broker loss": 30,
    "full disk": 40,
    "silent meter": 30,
    "silent weather": 70,
    "clock step": 6,
}
FAULTS_A_RUN, KILLS_A_RUN = 9, 4
WRONG_CLOCK = {"clock step", "boots behind"}
NO_KILL = {"power cut", *WRONG_CLOCK}
WORDS = {True: "wrong", False: "sound", None: "in doubt"}
RUN_EVERY_HOURS, RUN_HOURS = 6, 66
# Sent with no stamp while the daemon is off. It can't be placed in time, so must not be kept.
UNSTAMPED_KW = 77.7


def schedule(chance):
    """The faults of each hour. They overlap freely, but for a wrong clock.

    With no meter to gainsay it, a clock can't be known to be wrong.
    """
    hours = [set() for _ in range(DAYS * 24)]
    for fault in [*FAULTS, *chance.choices(list(FAULTS), k=FAULTS_A_RUN - len(FAULTS))]:
        for _ in range(50):
            length = round(FAULTS[fault] ** chance.random())
            start = chance.randrange(CALM_DAYS * 24, (DAYS - 1) * 24 - length)
            near = set().union(*hours[start - 1 : start + length + 2])
            if not (near if fault == "clock step" else "clock step" in near):
                for each in hours[start : start + length]:
                    each.add(fault)
                break
    # A board with no battery for its clock boots at the time when it was switched off.
    for end in range(3, len(hours) - 24):
        off = all("power cut" in each for each in hours[end - 3 : end])
        if off and not any(hours[end : end + 4]) and chance.random() < 0.5:
            for each in hours[end : end + chance.randint(1, 3)]:
                each.add("boots behind")
    return hours


class Ordeal:
    """`counts` says what it went through."""

    def __init__(self, folder, seed):
        self.chance, self.counts = random.Random(seed), Counter()
        self.history = make_history(make_site(), FIRST, DAYS + 4)
        self.start = make_site().timeline.day_start(day(FIRST))
        self.plant = SimulatedSite(folder, self.start)
        self.sent, self.runs, self.faults = {}, [], set()
        self.delivered_run = self.due_run = self.run_at_issue = self.bright_silence = 0
        self.off_since = self.stamps_since_cut = 0
        # The days on which an issue may have gone out unsaved.
        self.unsaved_days = set()

    def play(self):
        hours = schedule(self.chance)
        kills = self.chance.sample([h for h, f in enumerate(hours) if not f & NO_KILL], KILLS_A_RUN)
        with self.plant as plant:
            plant.start()
            plant.caught_up()
            for hour, faults in enumerate(hours):
                plant.set_time(self.start + hour * HOUR)
                self._change_to(faults)
                self._send(hour)
                if hour in kills:
                    self._kill()
                    plant.start()
                self._check_hour(hour)
            plant.set_time(self.start + DAYS * DAY)
            plant.caught_up()
            plant.stop()
            self._check_readings()
            self._check_frozen()
            assert "Traceback" not in plant.log or self.counts["full disk"], plant.log[-3000:]
        return self.counts

    def _kill(self):
        time.sleep(self.chance.choice([0, 0.001, 0.004, 0.02]))
        self.plant.kill()
        self.counts["kills"] += 1

    def _change_to(self, faults):
        plant, begun, ended = self.plant, faults - self.faults, self.faults - faults
        self.faults = faults
        self.counts.update(begun)
        plant.fill_disk("full disk" in faults)
        if "power cut" in begun:
            self._kill()
            self.off_since, self.stamps_since_cut = plant.now, 0
        if "boots behind" in begun:
            plant.set_clock_error(self.off_since - plant.now)
        if "broker loss" in begun:
            plant.stop_broker()
        if "broker loss" in ended:
            plant.start_broker()
        if "clock step" in begun:
            # An hour may have just passed between two looks at its clocks, as no real one does.
            plant.rest()
            plant.set_clock_error(self.chance.choice([-7, -2, 2, 40, 9000]) * DAY)
        if ended & WRONG_CLOCK:
            plant.set_clock_error(0)
        if "power cut" in ended:
            plant.start()
        elif "power cut" in faults and plant.bus and not faults & {"full disk"}:
            plant.publish("meter", str(UNSTAMPED_KW))

    def _send(self, hour):
        plant, moment = self.plant, self.start + hour * HOUR
        if "silent meter" in self.faults:
            self.bright_silence += 9 <= hour % 24 <= 16
        else:
            self.sent[iso_time(moment)] = kw = round(float(self.history.meter.values[hour]), 3)
            self.bright_silence = 0
            for _ in range(self.chance.choice([1, 1, 2])):
                plant.read(kw, moment)
            self.counts["readings"] += 1
            self.stamps_since_cut += moment - self.off_since > 2 * HOUR
        # While the daemon is off, enough to fill the broker's window over and over.
        for second in range(0, HOUR, 240) if "power cut" in self.faults else ():
            plant.publish("weather_observed", {"time": iso_time(moment + second), "pressure": 999})
        if hour % RUN_EVERY_HOURS == 0 and "silent weather" not in self.faults:
            ghi = self.history.series["ghi"].where(slice(hour, hour + RUN_HOURS))
            run = {"issued": iso_time(moment), "time": [*map(iso_time, ghi.times)]}
            run["ghi"] = np.round(ghi.values * self.chance.uniform(0.95, 1.05), 1).tolist()
            plant.publish("weather_forecast", run, retain=True)
            self.runs.append(moment)

    def _todays(self, hour):
        tomorrow = iso_time(self.start + (hour // 24 + 1) * DAY)
        return [each for each in self.plant.day_aheads if each["time"][0] == tomorrow]

    def _is_wrong(self, hour):
        """True or False; or None while a silence is too young to tell from a pause."""
        if self.faults & {"power cut", "broker loss", "full disk", "clock step"}:
            return True
        if "boots behind" in self.faults:
            return self.stamps_since_cut > 2 or None
        issued, moment = self._todays(hour)[-1:], self.start + hour * HOUR
        # In the first days, the daemon can't know that this site is meant to have weather.
        if self.bright_silence > 4 or (
            issued and issued[0]["weather_coverage"] < 0.9 and hour > 120
        ):
            return True
        stale = self.runs[-1] < moment - 12 * HOUR or any(
            each.get("weather_issued", "") < iso_time(moment - 30 * HOUR) for each in issued
        )
        return None if stale or "silent meter" in self.faults else False

    def _check_hour(self, hour):
        plant, moment = self.plant, iso_time(self.start + hour * HOUR)
        connected = plant.daemon and plant.bus and "boots behind" not in self.faults
        if "full disk" in self.faults:
            self.unsaved_days |= {hour // 24, (hour + 1) // 24}
        if plant.daemon and not connected:
            plant.rest()
        if connected:
            # Its status also goes out when it can't be written.
            def current(status):
                whole = not status["alarms"].keys() & {"broker", "backlog"}
                age = status["inputs"]["meter"]["age_seconds"]
                # Just after a start on a full disk, a reading may wait in the broker's queue.
                heard = self.faults & {"silent meter", "full disk"} or (age or 0) < HOUR
                return whole and heard and (status["time"] or "") >= moment

            plant.until(
                lambda: (s := plant.bus.latest(plant.topics["status"])).get("inputs") and current(s)
            )
        if hour % 24 == 10:
            self.due_run = self.runs[-1]
            self.run_at_issue = self.delivered_run
        if connected and hour % 24 >= 10:
            plant.until(lambda: self._is_best(self._todays(hour)))
            self.counts["days checked"] += hour % 24 == 23
        self.delivered_run = self.runs[-1] if connected else self.delivered_run
        plant.until(lambda: self._is_wrong(hour) in (None, exit_code(plant.status()) != 0))
        self.counts[f"hours {WORDS[self._is_wrong(hour)]}"] += 1

    def _is_best(self, issued):
        """One on time has the last run that had come. A late one has the last that was out."""
        if not issued:
            return False
        needed = self.due_run if issued[-1]["late"] else self.run_at_issue
        return issued[-1].get("weather_issued", "") >= iso_time(needed)

    def _check_readings(self):
        kept = self.plant.exported()
        assert not self.sent.keys() - kept.keys(), f"lost {sorted(self.sent.keys() - kept.keys())}"
        assert not kept.keys() - self.sent.keys(), (
            f"invented {sorted(kept.keys() - self.sent.keys())}"
        )
        wrong = {t: (kw, kept[t]) for t, kw in self.sent.items() if abs(kept[t] - kw) > 1e-6}
        assert not wrong, wrong

    def _check_frozen(self):
        for tomorrow, group in groupby(self.plant.day_aheads, lambda each: each["time"][0]):
            issued = list(group)
            self.counts["revisions"] += len(issued) - 1
            if not any(tomorrow == iso_time(self.start + (d + 1) * DAY) for d in self.unsaved_days):
                assert all(each["late"] for each in issued[:-1]), f"{tomorrow} was unfrozen"
                revisions = [each["revision"] for each in issued]
                assert revisions == sorted(set(revisions)), (tomorrow, revisions)
