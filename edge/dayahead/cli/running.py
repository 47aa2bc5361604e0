"""`dayahead run`. It imports the daemon itself, so that it can do so frugally."""

import logging
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from dayahead.basics.errors import SiteError
from dayahead.daemon.process.memory import importing, tune_allocator

# Room for the process, and for each site at its largest. docs/run/operations.md has the reasons.
SHARED_MB, SITE_MB = 270, 30


def run(arguments: Namespace) -> None:
    tune_allocator()
    with importing():
        from dayahead.cli.arguments import paths_of, site_of, state_of
        from dayahead.daemon.loop import run_sites
        from dayahead.daemon.process.logs import start_logging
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
            from dayahead.net.sites import parts_of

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
    run_sites(fleet)


def advised_limit_mb(sites: int) -> int:
    """The memory to allow. `systemd/install.sh` sets the unit's `MemoryMax` by the same rule."""
    return SHARED_MB + SITE_MB * sites


def limit_mb(
    group_file: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> int | None:
    """The memory limit of this process's control group, if it has one."""
    with suppress(OSError, ValueError):
        group = group_file.read_text().rpartition("0::/")[2].strip()
        return int((root / group / "memory.max").read_text()) // 2**20
    return None
