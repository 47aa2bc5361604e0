"""The controller's commands."""

import time
from argparse import Namespace

from dayahead.errors import StateError
from dayahead.site import Site, load_site


def run(arguments: Namespace) -> None:
    from dayahead.daemon.logs import start_logging
    from dayahead.daemon.loop import run_services
    from dayahead.daemon.service import Service

    site = _site(arguments).replacing("daemon", model=arguments.model, clock=arguments.clock)
    start_logging()
    run_services([Service(site, site.state_folder(arguments.state), arguments.model is not None)])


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
    from dayahead.daemon.service import RESET_REQUEST
    from dayahead.files import replacing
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


def _site(arguments: Namespace) -> Site:
    host, port = getattr(arguments, "broker", None) or (None, None)
    return load_site(arguments.site).replacing("mqtt", host=host, port=port)
