"""Print what the page and Modbus cost in memory, and what their readers cost a forecast."""

import multiprocessing
import shutil
import socket
import time
from contextlib import ExitStack, suppress
from functools import cache

from common import parse, table  # isort: skip

import numpy as np
from pyModbusTCP.client import ModbusClient
from rig import REPLAYED_DAYS, START, pvod, reading, running, scratch

from dayahead.basics.timeline import DAY, iso_day, iso_time
from dayahead.daemon.modbus.registers import BLOCKS
from dayahead.daemon.web.routes import ARCHIVE_ROUTES, FILES, LIVE_ROUTES
from dayahead.site import load_site
from dayahead_trainer.demo.broker import HOST, free_port
from tests.support.processes import online
from tests.support.web import Reader

LAST_DAY = START.toordinal() + REPLAYED_DAYS - 1
STALLED, GREEDY, SLOTS = 200, 16, 40


@cache
def lived(data):
    """A state after pvod-01's first replayed days, and the moment at which they end."""
    path, history, bundle = pvod(data)
    start = load_site(path).timeline.day_start(START.toordinal())
    with running([path], "--model", bundle, "--clock", "data") as rig:
        for moment in range(start, start + REPLAYED_DAYS * DAY, 5 * DAY):
            rig.rush(history, moment, moment + 5 * DAY)
        rig.daemon.stop()
    return rig.state, start + REPLAYED_DAYS * DAY


def resumed(data, keys, stack):
    (path := scratch() / "site.toml").write_text(f"{pvod(data)[0].read_text()}\n{keys}")
    rig = stack.enter_context(running([path], "--clock", "data"))
    rig.daemon.stop()
    shutil.rmtree(rig.state)
    shutil.copytree(lived(data)[0], rig.state)
    rig.daemon.start()
    rig.plants[0].wait_for("status", lambda status: online(status) and status["mode"])
    return rig


def every_path():
    date = iso_day(LAST_DAY)
    parts = {"site": "pvod-01", "date": date, "month": date[:7], "number": 1}
    return [*FILES, *(each.format(**parts) for each in LIVE_ROUTES | ARCHIVE_ROUTES)]


def memory(data):
    reader, port, end = Reader(), free_port(), lived(data)[1]
    modbus, sizes = f"[modbus]\nlisten = {port}\n", {}
    cases = {"neither": "", "`[web]`": reader.keys, "`[modbus]`": modbus}
    for label, keys in (cases | {"both": reader.keys + modbus}).items():
        with ExitStack() as stack:
            rig, client = resumed(data, keys, stack), ModbusClient(HOST, port)
            for moment in range(end, end + 3 * DAY, DAY):
                rig.rush(pvod(data)[1], moment, moment + DAY)
                for path in every_path() if "[web]" in keys else ():
                    reader.answered(path)
                for block in BLOCKS if "[modbus]" in keys else ():
                    assert client.read_holding_registers(block.start, 15)
            time.sleep(3)  # as between two slots: it has saved, and tidied up
            sizes[label] = rig.private_mb
    rows = [[label, f"{mb:.1f}", f"{mb - sizes['neither']:+.1f}"] for label, mb in sizes.items()]
    table("Private memory, MB", ["with", "in all", "added"], rows)


def _ask_for_ever(reader, path):
    while True:
        with suppress(OSError):
            reader.get(path)


def _poll_for_ever(port):
    client = ModbusClient(HOST, port)
    while True:
        client.read_holding_registers(1000, 125)


def _stall_for_ever(reader):
    """Those that the server drops come again."""
    asked = b"GET /uplot/uPlot.iife.min.js HTTP/1.1\r\nHost: localhost\r\n"
    while True:
        with ExitStack() as stack, suppress(OSError):
            for place in range(STALLED):
                connection = stack.enter_context(socket.create_connection((HOST, reader.port)))
                connection.sendall(asked + b"\r\n" * (place % 2))
            time.sleep(2)


def readers(data):
    reader, port, end = Reader(), free_port(), lived(data)[1]
    paths = [f"/api/sites/pvod-01/{view}" for view in ("now", f"months/{iso_day(LAST_DAY)[:7]}")]
    cases = {
        "none": [],
        "stalled": [(_stall_for_ever, [reader])],
        "greedy": [(_ask_for_ever, [reader, path]) for path in paths * (GREEDY // 2)],
        "greedy, on Modbus": [(_poll_for_ever, [port])] * GREEDY,
    }
    rows, usual = [], None
    for label, clients in cases.items():
        with ExitStack() as stack:
            rig = resumed(data, f"{reader.keys}[modbus]\nlisten = {port}\n", stack)
            for work, arguments in clients:
                client = multiprocessing.Process(target=work, args=arguments)
                client.start()
                stack.callback(client.kill)
            time.sleep(5)
            began, spent = time.perf_counter(), rig.cpu_ticks
            seconds = [*_forecast_times(rig.plants[0], end + DAY // 4)]
            share = (rig.cpu_ticks - spent) / 100 / (time.perf_counter() - began)
            median, usual = np.median(seconds), usual or np.median(seconds)
            times = f"{1000 * median:.0f}", f"{median / usual:.2f}", f"{1000 * max(seconds):.0f}"
            rows.append([label, *times, f"{share:.0%}", f"{rig.private_mb:.1f}"])
    header = ["readers", "median, ms", "ratio", "worst, ms", "share of a core", "private, MB"]
    table("From a reading to its forecast", header, rows)


def _forecast_times(plant, start):
    """The first two only move the clock."""
    for slot, moment in enumerate(range(start, start + (SLOTS + 2) * 900, 900)):
        began, stamp = time.perf_counter(), iso_time(moment)
        plant.publish(plant.site.topics["meter"], reading(moment, 1000 + slot))
        if slot:
            plant.wait_for("forecast", lambda forecast, stamp=stamp: forecast["issued"] == stamp)
        if slot > 1:
            yield time.perf_counter() - began
        time.sleep(0.5)


PARTS = {"memory": memory, "readers": readers}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
