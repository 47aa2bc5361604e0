"""The controller's commands."""

import time
from argparse import Namespace
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path

from dayahead.basics.errors import DayaheadError, SiteError, StateError
from dayahead.cli import on_workstation
from dayahead.daemon.memory import economise
from dayahead.site import Site, load_site
from dayahead.site.loading import site_files


def run(arguments: Namespace) -> None:
    economise()
    from dayahead.daemon.logs import start_logging
    from dayahead.daemon.loop import run_services
    from dayahead.daemon.netting import Netting, parts_of
    from dayahead.daemon.service import Service

    sites = [
        site.replacing("daemon", model=arguments.model, clock=arguments.clock)
        for site in _sites(arguments)
    ]
    if len(sites) > 1 and arguments.model:
        raise SiteError(
            "--model is for one site. With several, set daemon.model in each site file."
        )
    start_logging()
    several = len(sites) > 1 or any(path.is_dir() for path in arguments.sites)
    states = [
        site.state_folder(
            arguments.state / site.site.id if arguments.state and several else arguments.state
        )
        for site in sites
    ]
    nets = [parts_of(site, sites) for site in sites if site.net]
    services = [
        Service(site, state, arguments.model is not None)
        for site, state in zip(sites, states, strict=True)
    ]
    run_services([*services, *(Netting([services[at] for at in parts]) for parts in nets)])


def check(arguments: Namespace) -> int:
    from dayahead.cli.listening import show_decoded

    site, failed = _site(arguments), False
    listen = arguments.broker or arguments.listen
    print(f"{arguments.site} is a valid site file.")
    if site.history.meter and not (listen and find_spec("pandas") is None):
        failed = on_workstation("check", arguments) == 1
    if listen:
        failed |= not show_decoded(site, arguments.listen or 15.0)
    return int(failed)


def weather(arguments: Namespace) -> None:
    from dayahead.fetch.archive import download_history
    from dayahead.fetch.client import OpenMeteo
    from dayahead.fetch.publish import forecast_days, latest_run, publish_run

    for site in _sites(arguments) if arguments.action == "publish" else [_site(arguments)]:
        if arguments.action == "publish":
            service = OpenMeteo(site, archive=False, url=arguments.url)
            topic = "/".join(filter(None, [site.topics["weather_forecast"], arguments.source]))
            publish_run(site, run := latest_run(service, forecast_days(site)), topic)
            print(f"Published {len(run.times)} hours of {', '.join(run.values)} on {topic}.")
        else:
            service = OpenMeteo(site, archive=True, url=arguments.url)
            days = range(
                arguments.start.toordinal(), (arguments.end or datetime.now(UTC)).toordinal()
            )
            if not days:
                raise DayaheadError("--to must be later than --from.")
            out = arguments.out or arguments.site.parent / "forecast.csv"
            count = download_history(service, site.timeline, days, out)
            print(
                f"Wrote {count} of {len(days)} days to {out}. Under [history], set forecast = "
                f'"{out.name}".'
            )
    print(service.terms)


def export(arguments: Namespace) -> None:
    from dayahead.store.export import export_history

    site = _site(arguments)
    for name, rows in export_history(
        site, site.state_folder(arguments.state), arguments.out
    ).items():
        print(f"{arguments.out / name}: {rows:,} rows")


def model(arguments: Namespace) -> None:
    from dayahead.cli import models

    site = _site(arguments)
    getattr(models, f"{arguments.action}_command")(
        site, site.state_folder(arguments.state), arguments
    )


def status(arguments: Namespace) -> int:
    from dayahead.cli.monitoring import show_status

    site = _site(arguments)
    return show_status(
        site, None if arguments.broker else site.state_folder(arguments.state), arguments.json
    )


def watch(arguments: Namespace) -> None:
    from dayahead.cli.monitoring import watch_bus

    watch_bus(_site(arguments), arguments.once)


def reset(arguments: Namespace) -> None:
    from dayahead.basics.files import replacing
    from dayahead.daemon.service import RESET_REQUEST
    from dayahead.store.opening import in_use, open_store
    from dayahead.store.upkeep import forget_since

    site = _site(arguments)
    state, since = site.state_folder(arguments.state), arguments.since
    with open_store(state, site, write=False):
        request = state / RESET_REQUEST
    if in_use(state):
        with replacing(request) as draft:
            draft.write_text(since.isoformat(), encoding="utf-8")
        deadline = time.monotonic() + 30
        while request.exists():
            if time.monotonic() > deadline:
                raise StateError("The daemon has not taken the request yet. It will when it can.")
            time.sleep(0.1)
    else:
        with open_store(state, site, write=True) as store:
            forget_since(store, since.toordinal())
    print(f"Forgot what was learned since {since}. The readings and weather are kept.")


def _site(arguments: Namespace, path: Path | None = None) -> Site:
    host, port = getattr(arguments, "broker", None) or (None, None)
    return load_site(path or arguments.site).replacing("mqtt", host=host, port=port)


def _sites(arguments: Namespace) -> list[Site]:
    paths = site_files(arguments.sites)
    sites = [_site(arguments, path) for path in paths]
    owners: dict[tuple[str, object], Path] = {}
    for path, site in zip(paths, sites, strict=True):
        own = {
            "site.id": site.site.id,
            "mqtt.prefix": site.prefix,
            "mqtt.client_id": site.mqtt.client_id,
        }
        for key, value in own.items():
            if value and (other := owners.setdefault((key, value), path)) != path:
                raise SiteError(f"{other} and {path} have the same {key}; each needs its own.")
    return sites
