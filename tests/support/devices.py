"""Inverters and meters on another library's Modbus server: pymodbus."""

import asyncio
import struct
import threading

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from dayahead_trainer.demo.broker import HOST, free_port

# The start of each SunSpec model, as its specification orders the points, and its length.
_AMPS_AND_VOLTS = "A AphA AphB AphC A_SF PPVphAB PPVphBC PPVphCA PhVphA PhVphB PhVphC V_SF"
_INVERTER = f"{_AMPS_AND_VOLTS} W:h W_SF:h Hz Hz_SF VA VA_SF VAr VAr_SF PF PF_SF WH:I WH_SF:h"
_INVERTER += " DCA DCA_SF DCV DCV_SF DCW DCW_SF TmpCab TmpSnk TmpTrns TmpOt Tmp_SF St"
_METER = "A AphA AphB AphC A_SF PhV PhVphA PhVphB PhVphC PPV PhVphAB PhVphBC PhVphCA V_SF Hz Hz_SF"
_METER += "".join(f" {n}:h {n}phA {n}phB {n}phC {n}_SF:h" for n in ("W", "VA", "VAR", "PF"))
_METER += "".join(f" TotWh{n}{p}:I" for n in ("Exp", "Imp") for p in ("", "PhA", "PhB", "PhC"))
_METER += " TotWh_SF:h"


def _as_floats(points):
    names = (point.partition(":")[0] for point in points.split() if "_SF" not in point)
    return " ".join(name if name == "St" else f"{name}:f" for name in names)


_MODELS = {
    1: ("", 66),
    103: (_INVERTER, 50),
    113: (_as_floats(_INVERTER), 60),
    203: (_METER, 105),
    213: (_as_floats(_METER), 124),
}


def words(code, value):
    raw = struct.pack(f">{code}", value)
    return [*struct.unpack(f">{len(raw) // 2}H", raw)]


def model(number, **values):
    points, length = _MODELS[number]
    named = (point.partition(":") for point in points.split())
    body = [word for name, _, code in named for word in words(code or "H", values.get(name, 0))]
    return [number, length, *body, *[0] * (length - len(body))]


def sunspec(*models, base=40000, end=(0xFFFF, 0)):
    return {base: [0x5375, 0x6E53, *model(1), *(word for each in models for word in each), *end]}


class Device:
    """`units` has each unit's registers: runs of words, by their first address."""

    def __init__(self, units):
        self.units, self.port, self.delay_seconds = units, free_port(), 0
        self.address, self.connections = f"{HOST}:{self.port}", 0
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def start(self):
        self._server = self._run(self._started())

    def stop(self):
        self._run(self._server.shutdown())

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(10)

    async def _started(self):
        async def dawdle(*_):
            await asyncio.sleep(self.delay_seconds)

        def count(opened):
            self.connections += opened

        devices = [
            SimDevice(
                number,
                [SimData(at, values=run, datatype=DataType.REGISTERS) for at, run in runs.items()],
                action=dawdle,
            )
            for number, runs in self.units.items()
        ]
        server = ModbusTcpServer(devices, address=(HOST, self.port), trace_connect=count)
        await server.serve_forever(background=True)
        return server

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
