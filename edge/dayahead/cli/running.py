"""`dayahead run`. It imports the daemon itself, so that it can do so frugally."""

import logging
from argparse import Namespace
from pathlib import Path

from dayahead.basics.errors import SiteError
from dayahead.daemon.memory import advised_limit_mb, economise, importing, limit_mb


def run(arguments: Namespace) -> None:
    economise()
    with importing():
        from dayahead.cli.arguments import paths_of, site_of, state_of
        from dayahead.daemon.logs import start_logging
        from dayahead.daemon.loop import run_services
        from dayahead.daemon.netting import parts_of
        from dayahead.daemon.runner import Runner
        from dayahead.site import Site

    paths = paths_of(arguments)
    if len(paths) > 1 and arguments.model:
        raise SiteError(
            "--model is for one site. With several, set daemon.model in each site file."
        )
    shared = len(paths) > 1 or any(path.is_dir() for path in arguments.sites)

    def read(path: Path) -> tuple[Site, Path]:
        site = site_of(arguments, path).replacing(
            "daemon", model=arguments.model, clock=arguments.clock
        )
        if site.net and len(paths) == 1:
            parts_of(site, [site])
        return site, state_of(site, arguments, shared)

    start_logging()
    if (limit := limit_mb()) and limit < (advised := advised_limit_mb(len(paths))):
        logging.getLogger(__name__).warning(
            "memory is limited to %d MB, and %d MB is advised. Run: install.sh --resize",
            limit,
            advised,
        )
    fleet: list[Runner] = []
    fleet += [Runner(path, read, fleet, arguments.model is not None) for path in paths]
    for runner in fleet:
        runner.start()
    if all(runner.failure for runner in fleet) and fleet[0].failure:
        raise fleet[0].failure
    run_services(fleet)
