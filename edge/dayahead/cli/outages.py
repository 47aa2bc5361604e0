"""`dayahead outage`: each outage is a retained calendar of its own, so none can erase another."""

import json
import sys
import time
import zlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from dayahead.basics.errors import DayaheadError, MessageError
from dayahead.basics.text import did_you_mean
from dayahead.basics.timeline import DAY, iso_time
from dayahead.cli.requests import Exchange, exchange
from dayahead.decode.plant_state import decode_schedule
from dayahead.facts import Period
from dayahead.site import Site

OWN_PREFIX = "outage-"
# The broker is cleared of an outage this long after its end.
KEPT_FOR = 14 * DAY
# What `list` and `cancel` call the calendar of the bare topic.
BARE = "(unnamed)"
SHOWN_PERIODS = 20
_NO_PERIODS = '{"periods": []}'


def add_command(site: Site, arguments: Namespace) -> None:
    zone, periods = site.timeline.zone, _periods_of(site, arguments)
    payload = json.dumps({"periods": periods})
    parsed = decode_schedule(payload.encode()).periods
    # By its content, so that to add one twice is not to count it twice.
    gist = [each | {"start": arguments.start and each["start"]} for each in periods]
    name = arguments.name or f"{OWN_PREFIX}{zlib.crc32(json.dumps(gist).encode()):08x}"
    with exchange(site, _filters(site)) as talk:
        _tidy(site, talk)
        before = talk.heard.get(topic := _topic(site, name), b"").decode(errors="replace")
        old, now = _told(talk, name), _now(talk)
        in_use = old.get("count") or any(p.end > now for p in _retained(site, talk).get(name, ()))
        if arguments.name and in_use and before != payload:
            raise DayaheadError(f"{name} is in use. Choose another --name, or cancel that first.")
        if not _is_online(talk):
            _check_parts(site, parsed)
        talk.publish(topic, payload, retain=True)
        ahead = tuple(each for each in parsed if each.end > now)
        answered = _is_online(talk) and talk.wait(lambda: _has_answered(talk, name, ahead, old))
        if answered and (problem := _told(talk, name).get("problem")):
            talk.publish(topic, before, retain=True)
            raise DayaheadError(f"The outage {problem}.")
    print(*(f"{name}  {_described(each, zone)}" for each in parsed), sep="\n")
    if not ahead:
        print("WARNING: that is over, so it changes no forecast. Check the date.", file=sys.stderr)
    if not answered:
        _warn_unconfirmed(talk)


def _periods_of(site: Site, arguments: Namespace) -> list[dict[str, Any]]:
    """One for each part. With no word of what stays in service, nothing does."""
    zone, keys = (
        site.timeline.zone,
        {"available": arguments.available, "limit_kw": arguments.limit_kw},
    )
    start = time.time() // 60 * 60 if arguments.start is None else _moment(arguments.start, zone)
    if (end := _moment(arguments.end, zone)) <= start:
        raise DayaheadError(f"--to must be later than --from, which is {_local(start, zone)}.")
    if not all(part.strip() for part in arguments.part or ()):
        raise DayaheadError("--part is empty. Name a part, or leave it out for the whole plant.")
    if arguments.away and site.site.kind != "load":
        raise DayaheadError(f"--away is for a load, and this site is {site.site.kind}.")
    keys |= {"away": arguments.away or None}
    keys = {key: value for key, value in keys.items() if value is not None} or {"available": 0}
    period = {"start": iso_time(start), "end": iso_time(end), **keys}
    return [period | {"part": part} for part in dict.fromkeys(arguments.part or ())] or [period]


def _check_parts(site: Site, periods: tuple[Period, ...]) -> None:
    """With no daemon to ask, by the site file."""
    declared = [part.name for part in site.site.parts]
    for each in (each for each in periods if declared and each.part not in ("", *declared)):
        raise DayaheadError(f"There is no part {each.part!r}. The parts are {', '.join(declared)}.")


def list_command(site: Site, _: Namespace) -> None:
    with exchange(site, _filters(site)) as talk:
        lines = [*_listed(site, talk)]
    width = max((len(name) for name, _ in lines), default=0)
    print(
        "\n".join(f"{n:{width}}  {text}" for n, text in lines) or "No outage or limit is planned."
    )
    if not _is_online(talk):
        print("WARNING: the daemon is not online, so this is what the broker has.", file=sys.stderr)


def cancel_command(site: Site, arguments: Namespace) -> None:
    with exchange(site, _filters(site)) as talk:
        known = [
            name or BARE for name in {*_retained(site, talk), *talk.status.get("calendars", ())}
        ]
        if arguments.name not in known:
            hint = did_you_mean(arguments.name, known)
            raise DayaheadError(f"There is no {arguments.name!r}{hint}. See: dayahead outage list")
        topic = _topic(site, name := "" if arguments.name == BARE else arguments.name)
        # Unlike an empty message, this one stays for a daemon that has lost its session.
        talk.publish(topic, _NO_PERIODS, retain=True)
        if answered := _is_online(talk) and talk.wait(lambda: not _told(talk, name)):
            talk.publish(topic, "", retain=True)
    print(f"Cancelled {arguments.name}.")
    if not answered:
        _warn_unconfirmed(talk)


def _filters(site: Site) -> list[str]:
    return [site.topics["schedule"], _topic(site, "+")]


def _topic(site: Site, name: str) -> str:
    return "/".join(filter(None, (site.topics["schedule"], name)))


def _is_online(talk: Exchange) -> bool:
    return bool(talk.status["state"] == "online")


def _told(talk: Exchange, name: str) -> dict[str, Any]:
    """What the daemon's status says of a calendar."""
    return dict(talk.status.get("calendars", {}).get(name, {}))


def _has_answered(
    talk: Exchange, name: str, ahead: tuple[Period, ...], old: dict[str, Any]
) -> bool:
    told = _told(talk, name)
    if told.get("problem"):
        return told != old
    shown = _periods_in(told)
    return told.get("count", 0) == len(ahead) and shown == ahead[: len(shown)]


def _periods_in(told: dict[str, Any]) -> tuple[Period, ...]:
    return decode_schedule(json.dumps({"periods": told.get("periods", [])}).encode()).periods


def _retained(site: Site, talk: Exchange) -> dict[str, tuple[Period, ...]]:
    """The calendars that the broker keeps. One that is malformed has no periods."""
    found: dict[str, tuple[Period, ...]] = {}
    for topic, payload in talk.heard.items():
        if payload and topic != site.topics["status"]:
            found[name := topic.removeprefix(site.topics["schedule"])[1:]] = ()
            with suppress(MessageError):
                found[name] = decode_schedule(payload).periods
    return found


def _now(talk: Exchange) -> float:
    """The daemon's, which may follow its data."""
    told = talk.status.get("time")
    return datetime.fromisoformat(told).timestamp() if told else time.time()


def _tidy(site: Site, talk: Exchange) -> None:
    for name, periods in _retained(site, talk).items() if _is_online(talk) else ():
        over = all(period.end < _now(talk) - KEPT_FOR for period in periods)
        if name.startswith(OWN_PREFIX) and over and not _told(talk, name):
            talk.publish(_topic(site, name), "", retain=True)


def _listed(site: Site, talk: Exchange) -> Iterator[tuple[str, str]]:
    """What the daemon has in force. The broker's copy has all the periods that the status cuts."""
    retained = _retained(site, talk)
    for name in sorted(talk.status.get("calendars", ()) if _is_online(talk) else retained):
        told, label = _told(talk, name), name or BARE
        periods = [each for each in retained.get(name, ()) if each.end > _now(talk)]
        periods.sort(key=lambda each: each.start)
        shown = _periods_in(told)
        if told and (len(periods) != told["count"] or tuple(periods[: len(shown)]) != shown):
            periods = list(shown)
        yield from (
            (label, _described(each, site.timeline.zone)) for each in periods[:SHOWN_PERIODS]
        )
        if more := told.get("count", len(periods)) - len(periods[:SHOWN_PERIODS]):
            yield label, f"and {more} more"
        if told.get("problem"):
            yield label, f"PROBLEM: it {told['problem']}"


def _described(period: Period, zone: ZoneInfo) -> str:
    what = [f"{period.available:.0%} in service" if period.available else "out"]
    what = what * (period.available < 1 or (period.limit_kw is None and not period.away))
    what += ["away"] * period.away
    what += [] if period.limit_kw is None else [f"at most {period.limit_kw:g} kW"]
    span = f"{_local(period.start, zone)} to {_local(period.end, zone)}"
    part = repr(period.part) if not period.part.isprintable() else period.part
    return f"{span}  {part or ('the site' if period.away else 'the plant')}: {', '.join(what)}"


def _local(moment: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(moment, zone).strftime("%Y-%m-%d %H:%M %Z")


def _moment(given: datetime, zone: ZoneInfo) -> float:
    """On the site's clock, unless it has an offset."""
    if given.tzinfo:
        return given.timestamp()
    first, second = (given.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.timestamp() == second.timestamp():
        return first.timestamp()
    if first.timestamp() > second.timestamp():
        if given.time() == datetime.min.time():
            return first.timestamp()  # a day starts when its clocks do
        raise DayaheadError(f"{given:%Y-%m-%d %H:%M} is skipped by the clock change in {zone}.")
    choices = " or ".join(each.isoformat(timespec="minutes") for each in (first, second))
    raise DayaheadError(f"{given:%Y-%m-%d %H:%M} comes twice in {zone}. Give {choices}.")


def _warn_unconfirmed(talk: Exchange) -> None:
    why = "has not confirmed it" if _is_online(talk) else "is not online, and will read it later"
    print(f"WARNING: the daemon {why}. Check with: dayahead outage list", file=sys.stderr)
