"""`dayahead check --broker`: show what the daemon would make of each topic."""

import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from paho.mqtt.client import topic_matches_sub

from dayahead.basics.series import key_of
from dayahead.basics.timeline import MINUTE, iso_time
from dayahead.cli.quiet import only_errors
from dayahead.daemon.ingest.clocks import SystemClock
from dayahead.daemon.ingest.devices import Devices
from dayahead.daemon.ingest.intake import Intake
from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.engine import Engine, Model
from dayahead.facts import LIMIT, Readings, Record, Schedule, WeatherRun, column_of
from dayahead.site import Site

SHOWN_FOR_A_TOPIC = 3
NOTABLE_SKEW = 20 * MINUTE


@only_errors()
def show_decoded(site: Site, seconds: float) -> bool:
    """Listen with a session of its own, so a running daemon loses nothing. False on any fault."""
    engine = Engine(site, Model.untrained(site))
    intake = Intake(site, SystemClock(engine))
    counts, sound = dict[str, int](), True
    print("\nListening to {}:{} for {:g} s...".format(*site.mqtt.address, seconds), flush=True)
    deadline = time.monotonic() + seconds
    with closing(Bus(site.mqtt, intake.topics)) as bus, closing(Devices(intake)) as devices:
        bus.optional = intake.optional_topics
        while time.monotonic() < deadline:
            for line in _polled(devices, engine, counts):
                print(line, flush=True)
            for message in bus.receive():
                topic, rejected = message.topic, intake.rejected.total()
                intake.take(engine, topic, message.payload)
                said = [line for fact in engine.drain() for line in _described(fact)]
                while intake.unused_weather:
                    said.append(f"left out: {intake.unused_weather.pop()!r}")
                if intake.rejected.total() > rejected:
                    said.append(f"DROPPED: {str(intake.last_rejection).removeprefix(topic + ': ')}")
                    sound = False
                counts[topic] = counts.get(topic, 0) + 1
                if counts[topic] <= SHOWN_FOR_A_TOPIC:
                    print(f"{topic!r}{' (retained)' * message.retain}  {message.payload[:70]!r}")
                    print(
                        "\n".join(f"    {line}" for line in said or ["nothing for this site"]),
                        flush=True,
                    )
            intake.prompt(bus)
            wait_for_traffic([bus], 0.1)
        problem = bus.problem or (None if bus.ready else "the broker has not answered")
    if intake.polled and sound and intake.last_rejection:
        print(f"DROPPED: {intake.last_rejection}")
        sound = False
    if problems := [*filter(None, [problem]), *devices.problems()]:
        print(*(f"PROBLEM: {each}" for each in problems), sep="\n")
        return False
    if len(parts := [key.part for key in engine.memory.streams.metered()]) > 1:
        print(
            f"These are summed as the plant, so check that each is a part of it: {', '.join(parts)}"
        )
    wanted = [each for mapper in intake.mappers for each in mapper.filters[:1]]
    wanted += [] if intake.mappers else [site.topics["meter"]]
    for each in (*wanted, site.topics["weather_forecast"]):
        if not any(topic_matches_sub(f"{each}/#".replace("#/#", "#"), topic) for topic in counts):
            print(f"Nothing came on {each}. If it is sent less often, use a longer --listen.")
    return sound


def _polled(devices: Devices, engine: Engine, counts: dict[str, int]) -> Iterator[str]:
    devices.receive(engine)
    for fact in (each for each in engine.drain() if isinstance(each, Readings)):
        counts[fact.name] = counts.get(fact.name, 0) + 1
        if counts[fact.name] <= SHOWN_FOR_A_TOPIC:
            yield from _described(fact)


def _described(fact: Record) -> list[str]:
    match fact:
        case Readings(name=name, values=values) if key_of(name).is_setting and key_of(name).part:
            return [f"until {iso_time(values[-1])}"] if np.isfinite(values[-1]) else []
        case Readings(name=name, times=times, values=values):
            absent = "is lifted" if name == LIMIT else "has no valid value"
            value = f"= {values[-1]:g}" if np.isfinite(values[-1]) else absent
            skew = float(times[-1]) - time.time()
            off = (
                f", {abs(skew) / 3600:.1f} h {'ahead of' if skew > 0 else 'behind'} this clock: "
                "check the zone"
            )
            when = iso_time(times[-1]) + off * (abs(skew) > NOTABLE_SKEW)
            return [f"{column_of(name)} {value} at {when}"]
        case WeatherRun(times=times, values=values):
            ranges = (
                f"{n} {np.nanmin(v):.4g} to {np.nanmax(v):.4g}" for n, v in [*values.items()][:12]
            )
            return [f"a run from {iso_time(times[0])} to {iso_time(times[-1])}", ", ".join(ranges)]
        case Schedule(periods=periods, problem=problem):
            return [f"a calendar of {len(periods)} periods" + f", which {problem}" * bool(problem)]
    return []
