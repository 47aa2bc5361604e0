"""Train, replay some weeks over MQTT, plot the last forecast, and show the page."""

import os
import secrets
import subprocess
import sys
import tempfile
import termios
import tty
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from datetime import date
from pathlib import Path

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from dayahead.basics.errors import DayaheadError
from dayahead.basics.timeline import HOUR, iso_day
from dayahead.bundle import write_bundle
from dayahead.cli.terminal_plot import plot_forecast
from dayahead.site import Site, load_site
from dayahead_trainer.demo.array import CREDIT, write_site
from dayahead_trainer.demo.broker import HOST, embedded_broker, free_port
from dayahead_trainer.demo.plant import OUTPUTS, ReplayedPlant
from dayahead_trainer.history import History, load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.progress import Progress
from dayahead_trainer.training import train

FIRST_DAY = date(2013, 6, 1)
# The replay ends on its last day at this hour, so that the page has a day under way.
REPLAYED_DAYS, LAST_HOUR = 21, 14
NOISE = 0.2
SIMULATED = (
    "This array has no weather forecasts. The one used here is SIMULATED: satellite\n"
    f"observations with {NOISE:.0%} noise. A real forecast would make the errors larger."
)


def run_demo(broker: tuple[str, int] | None) -> None:
    with replayed(broker) as address:
        if sys.stdin.isatty() and sys.stdout.isatty():
            _wait_for_a_key(f"\nThe daemon's page is at {address}\nPress any key to end the demo.")
        else:
            print(
                f"\nThe daemon's page was at {address}\nIn a terminal, it stays until a key press."
            )


def _wait_for_a_key(prompt: str) -> None:
    terminal = sys.stdin.fileno()
    before = termios.tcgetattr(terminal)
    try:
        # This also drops whatever was typed during the replay.
        tty.setcbreak(terminal, termios.TCSAFLUSH)
        print(prompt, flush=True)
        os.read(terminal, 16)
    finally:
        termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


@contextmanager
def replayed(broker: tuple[str, int] | None = None) -> Iterator[str]:
    """The address of the page of a daemon that has been through the demo's days."""
    progress = Progress(shown=True)
    print(f"A 3.4 kW array in Colorado: {CREDIT}.\n{SIMULATED}\n", flush=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dayahead-")))
        # A fresh id keeps clear of whatever else is on the user's broker.
        name = f"demo-{secrets.token_hex(3)}" if broker else "demo"
        path, page = write_site(folder, "2012-09-01", "2013-06-30", name), f"{HOST}:{free_port()}"
        path.write_text(f'{path.read_text()}\n[web]\nlisten = "{page}"\n')
        site = load_site(path)
        if broker:
            ReplayedPlant(site, *broker).close()  # a wrong address should fail before training
        history = with_simulated_forecast(load_history(site), site.timeline, NOISE)
        bundle = train(site, history, FIRST_DAY, progress)
        write_bundle(bundle, folder / "demo.bundle")
        host, port = stack.enter_context(nullcontext(broker) if broker else embedded_broker())
        plant = stack.enter_context(closing(ReplayedPlant(site, host, port)))
        print(
            f"Trained on {bundle.manifest.training.days} days. Broker at {host}:{port}.", flush=True
        )
        if broker:
            stack.callback(_tidy_broker, plant, host, port)
        stack.enter_context(_daemon(folder, host, port))
        plant.wait_for("status", lambda status: status["state"] == "online")
        days = range(FIRST_DAY.toordinal(), FIRST_DAY.toordinal() + REPLAYED_DAYS)
        start_of = site.timeline.day_start
        end = start_of(days[-1]) + LAST_HOUR * HOUR + 1
        for day in progress.over(days, f"Replaying {REPLAYED_DAYS} days over MQTT"):
            plant.replay(history, start_of(day), min(start_of(day + 1), end))
        _show(site, history, plant, days.stop)
        yield f"http://{page}/"


@contextmanager
def _daemon(folder: Path, host: str, port: int) -> Iterator[None]:
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    command = [sys.executable, "-m", "dayahead", "run", "site.toml", "--clock", "data"]
    command += ["--broker", address, "--model", "demo.bundle", "--state", "state"]
    log = folder / "daemon.log"
    with log.open("w") as file, subprocess.Popen(command, cwd=folder, stderr=file) as process:
        try:
            yield
        except DayaheadError as error:
            raise DayaheadError(f"{error} It logged:\n{log.read_text()[-2000:]}") from None
        finally:
            process.terminate()


def _tidy_broker(plant: ReplayedPlant, host: str, port: int) -> None:
    """Leave no retained message and no session behind."""
    with suppress(OSError, RuntimeError):
        for key in OUTPUTS:
            plant.publish(plant.site.topics[key], b"", retain=True)
        client = Client(CallbackAPIVersion.VERSION2, f"dayahead-{plant.site.site.id}")
        client.connect(host, port)
        client.loop(1)
        client.disconnect()


def _show(site: Site, history: History, plant: ReplayedPlant, day: int) -> None:
    timeline = site.timeline
    forecast = plant.wait_for("day_ahead", lambda message: iso_day(day) in message["energy_kwh"])
    status = plant.received["status"][-1]
    actual = history.meter.measured(timeline.slots(day), timeline.step)
    print(f"\nTomorrow, {iso_day(day)}, as published at {site.forecast.issue_time:%H:%M} today:\n")
    print(plot_forecast(forecast, timeline.zone, actual))
    weights = sorted(status["weights"].items(), key=lambda item: -item[1])
    print(
        f"\nEnergy         {forecast['energy_kwh'][iso_day(day)]:.1f} kWh forecast, "
        f"{np.nansum(actual) * timeline.step / HOUR:.1f} kWh measured\n"
        f"Recent error   {status['error']['mae_kw']:.3f} kW (MAE, {status['error']['days']} days)\n"
        f"Weights        {', '.join(f'{name} {w:.2f}' for name, w in weights if w >= 0.005)}\n"
        f"Last days      {', '.join(label['pattern'] for label in status['labels'][-4:])}\n"
        f"\n{SIMULATED}"
    )
