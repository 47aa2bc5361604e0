"""The controller's commands."""

from argparse import Namespace

from dayahead.site import Site, load_site


def run(arguments: Namespace) -> None:
    from dayahead.daemon.logs import start_logging
    from dayahead.daemon.service import run_daemon

    site = _site(arguments).replacing("daemon", model=arguments.model, clock=arguments.clock)
    start_logging()
    run_daemon(site, site.state_folder(arguments.state), model_required=arguments.model is not None)


def export(arguments: Namespace) -> None:
    from dayahead.store.export import export_history

    site = _site(arguments)
    for name, rows in export_history(
        site, site.state_folder(arguments.state), arguments.out
    ).items():
        print(f"{arguments.out / name}: {rows:,} rows")


def _site(arguments: Namespace) -> Site:
    host, port = getattr(arguments, "broker", None) or (None, None)
    return load_site(arguments.site).replacing("mqtt", host=host, port=port)
