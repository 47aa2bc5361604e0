"""The controller's commands."""

import sys
from argparse import Namespace
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path

from dayahead.basics.errors import DayaheadError, SiteError, StateError
from dayahead.cli import on_workstation
from dayahead.cli.arguments import own_state_of, paths_of, site_of, state_of
from dayahead.site import Site
from dayahead.site.ports import WebSection


def check(arguments: Namespace) -> int:
    from dayahead.cli.listening import show_decoded

    site, failed = site_of(arguments), False
    listen = arguments.broker or arguments.listen
    print(f"{arguments.site} is a valid site file.")
    if site.web and (problem := _page_problem(site.web)):
        print(f"WARNING: as it runs here, {problem}.")
    if site.history.meter and not (listen and find_spec("pandas") is None):
        failed = on_workstation("check", arguments) == 1
    if listen:
        failed |= not show_decoded(site, arguments.listen or 15.0)
    return int(failed)


def _page_problem(keys: WebSection) -> str | None:
    """It is no error, since the unit may have a credential that this command has not."""
    from dayahead.daemon.web.guard import Guard

    try:
        Guard(keys)
    except SiteError as error:
        return str(error).rstrip(".")
    return None


def methods(_: Namespace) -> None:
    from dayahead.cli.methods import method_lines

    print(*method_lines(), sep="\n")


def weather(arguments: Namespace) -> int:
    from dayahead.fetch.archive import Download

    if arguments.action == "publish":
        return _publish_weather(arguments)
    today = datetime.now(UTC).date()
    days = range(arguments.start.toordinal(), min(arguments.end or today, today).toordinal())
    if not days:
        raise DayaheadError("--from must be earlier than --to, and than today.")
    out = arguments.out or arguments.site.parent / "forecast.csv"
    download = Download(site_of(arguments), days, out, arguments.url)
    print(f"This takes {download.cost}.", flush=True)
    if not arguments.dry_run:
        download.fetch()
        print(*download.write(), download.service.terms, sep="\n")
    return 0


def _publish_weather(arguments: Namespace) -> int:
    """A site that fails stops no other."""
    from dayahead.fetch.client import OpenMeteo
    from dayahead.fetch.publish import contents, latest_run, publish_run

    paths, terms, failed = paths_of(arguments), dict[str, None](), False
    for path in paths:
        try:
            site = site_of(arguments, path)
            if len(paths) > 1 and site.site.latitude is None and site.site.longitude is None:
                print(f"{site.site.id} has no latitude and longitude, so gets no weather.")
                continue
            service = OpenMeteo(site, url=arguments.url)
            topic = "/".join(filter(None, [site.topics["weather_forecast"], arguments.source]))
            publish_run(site, run := latest_run(service, site), topic)
        except DayaheadError as error:
            named = "" if len(paths) == 1 or str(path) in str(error) else f"{path}: "
            print(f"dayahead: {named}{error}", file=sys.stderr)
            failed = True
        else:
            said, silent = contents(service, run)
            print(f"Published {len(run.times)} hours of {said} on {topic}.")
            for model in silent:
                print(f"WARNING: {model} has no forecast for this place.", file=sys.stderr)
            terms[service.terms] = None
    for text in terms:
        print(text)
    return int(failed)


def export(arguments: Namespace) -> int:
    from dayahead.cli.folders import EachSite
    from dayahead.store.export import export_history

    def write(site: Site, state: Path) -> None:
        out = arguments.out / site.site.id if arguments.site.is_dir() else arguments.out
        for name, rows in export_history(site, state, out).items():
            print(f"{out / name}: {rows:,} rows")

    return int(EachSite(arguments, write).failed)


def model(arguments: Namespace) -> int | None:
    from dayahead.cli import models

    return getattr(models, f"{arguments.action}_command")(arguments)


def status(arguments: Namespace) -> int:
    from dayahead.cli.monitoring import show_status

    return show_status(arguments)


def web(arguments: Namespace) -> None:
    from dayahead.cli.fleet_page import serve_fleet

    serve_fleet(arguments)


def watch(arguments: Namespace) -> None:
    from dayahead.cli.monitoring import watch_bus

    watch_bus(site_of(arguments), arguments.once)


def reset(arguments: Namespace) -> None:
    from dayahead.daemon.requests import RESET, ask
    from dayahead.store.opening import in_use, open_store
    from dayahead.store.upkeep import forget_since

    site, since = site_of(arguments), arguments.since
    with open_store(state := state_of(site, arguments), site, write=False):
        running = in_use(state)
    if running:
        count = int(ask(state, RESET, since.isoformat()))
    else:
        with open_store(state, site, write=True) as store:
            count = forget_since(store, since.toordinal())
    print(
        f"Forgot what was learned since {since}, from {count} day{'s' * (count > 1)}. "
        "The readings and weather are kept."
    )


def reissue(arguments: Namespace) -> None:
    from dayahead.daemon.requests import REISSUE, ask
    from dayahead.store.opening import in_use

    site = site_of(arguments)
    if arguments.broker:
        from dayahead.cli.requests import reissue_over_broker

        print(reissue_over_broker(site))
    elif in_use(state := own_state_of(site, arguments)):
        print(ask(state, REISSUE))
    else:
        raise StateError(f"No daemon is running on {state}. Start it, or check --state.")


def outage(arguments: Namespace) -> None:
    from dayahead.cli import outages

    getattr(outages, f"{arguments.action}_command")(site_of(arguments), arguments)


def nomination(arguments: Namespace) -> None:
    from dayahead.cli import statements

    statements.on_the_state(statements.print_nomination, arguments)


def score(arguments: Namespace) -> int:
    from dayahead.cli import statements

    return statements.print_scores(arguments)


def explain(arguments: Namespace) -> None:
    from dayahead.cli import statements

    statements.on_the_state(statements.print_explanation, arguments)


def backup(arguments: Namespace) -> None:
    from dayahead.store.archives import write_archive

    site, given = site_of(arguments), arguments.file or "."
    state, out = own_state_of(site, arguments), Path(given)
    if out.is_dir() or given.endswith("/"):
        out /= f"{site.site.id}-{datetime.now(UTC):%Y%m%d-%H%M%S}.zip"
    if out.suffix != ".zip" and out.resolve().parent == state.resolve():
        raise StateError(f"{out} could be taken for one of the daemon's own files. Name a .zip.")
    print(*write_archive(site, arguments.site, state, out), sep="\n")


def restore(arguments: Namespace) -> None:
    from dayahead.daemon.requests import RESTORE, ask
    from dayahead.store.archives import put_in_place, unpacked
    from dayahead.store.connections import BACKUP_NAME
    from dayahead.store.opening import in_use, locked

    state = own_state_of(site := site_of(arguments), arguments)
    source = arguments.file or state / BACKUP_NAME
    with unpacked(source, site, state) as (name, said):
        if in_use(state):
            said.append(ask(state, RESTORE, name))
        else:
            with locked(state):
                said += put_in_place(name, site, state)
            said.append(f"No daemon is running on {state}. It will start from this state.")
    print(*said, sep="\n")
