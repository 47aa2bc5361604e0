"""Read devices, each in a thread of its own, so that a slow one holds up nothing else."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from threading import Event, Thread

from pyModbusTCP import constants
from pyModbusTCP.client import ModbusClient

from dayahead.daemon.modbus.points import (
    DeviceError,
    NoSuchPoint,
    Read,
    SunSpecPoint,
    register_value,
)
from dayahead.decode.equipment import Mapper
from dayahead.facts import GRID, LOAD
from dayahead.site.ports import Address, ModbusSource

# A reading is stamped as it is taken from the thread, so it must not have waited longer.
OLDEST_SECONDS = 10.0
# One lost answer is no gap. After so many in a row, the last reading no longer stands.
FAILURES_FOR_A_GAP = 2
_NOT_THERE = constants.EXP_ILLEGAL_FUNCTION, constants.EXP_DATA_ADDRESS, constants.EXP_DATA_VALUE

log = logging.getLogger(__name__)


@dataclass
class PolledInput:
    mapper: Mapper
    source: ModbusSource
    value: Callable[[Read], float]
    due_at: float = 0.0
    failures: int = 0
    # Since when it has had no value, by the monotonic clock, and why.
    trouble: tuple[float, DeviceError] | None = None
    # The latest reading that is yet to be taken, and when it was read.
    unread: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=1))


class Poller:
    """Many devices take only one connection, so all inputs at an address share theirs."""

    def __init__(self, mappers: Sequence[Mapper]) -> None:
        self.inputs, self._closed = [*map(_polled, mappers)], Event()
        for address in {each.source.device for each in self.inputs}:
            own = [each for each in self.inputs if each.source.device == address]
            Thread(target=copy_context().run, args=(self._poll, address, own), daemon=True).start()

    def readings(self) -> Iterator[tuple[Mapper, float]]:
        """What has been read since the last call. NaN says that there is no value any more."""
        for each in self.inputs:
            if each.unread:
                read_at, value = each.unread.pop()
                if time.perf_counter() - read_at < OLDEST_SECONDS or math.isnan(value):
                    yield each.mapper, value

    def close(self) -> None:
        self._closed.set()

    def _poll(self, address: Address, inputs: list[PolledInput]) -> None:
        timeout = max(each.source.timeout_seconds for each in inputs)
        client = ModbusClient(*address, timeout=timeout)
        while True:
            due = min(inputs, key=lambda each: each.due_at)
            if self._closed.wait(max(due.due_at - time.perf_counter(), 0)):
                break
            due.due_at = time.perf_counter() + due.source.every_seconds
            _take_reading(client, due)
        client.close()


def _polled(mapper: Mapper) -> PolledInput:
    source = mapper.settings.modbus
    assert source
    if not source.is_sunspec:
        return PolledInput(mapper, source, partial(register_value, source=source))
    of_a_meter = mapper.site.site.kind == "load" or mapper.series in (GRID, LOAD)
    point = SunSpecPoint(source.model, mapper.series == "energy", of_a_meter)
    return PolledInput(mapper, source, point.value)


def _take_reading(client: ModbusClient, polled: PolledInput) -> None:
    series = polled.mapper.series
    try:
        value, polled.failures = polled.value(partial(_read, client, polled.source)), 0
        # For a limit, that is how a device says that there is none.
        lacking = math.isnan(value) and series != "limit"
        problem = DeviceError("it has no valid value") if lacking else None
    except Exception as error:
        value, polled.failures = math.nan, polled.failures + 1
        problem = error if isinstance(error, DeviceError) else DeviceError(repr(error))
    # A gap would lift a limit or end an outage. Those stand until the device says otherwise.
    stands = problem and series in ("limit", "availability")
    if polled.failures in (0, FAILURES_FOR_A_GAP) and not stands:
        polled.unread.append((time.perf_counter(), value))
    since, before = polled.trouble or (time.monotonic(), None)
    if str(problem) != str(before):
        log.info("%s: %s", polled.source.label, problem or "it is read again")
    polled.trouble = (since, problem) if problem else None


def _read(client: ModbusClient, source: ModbusSource, address: int, count: int) -> list[int]:
    """The client connects as needed. It hangs up at a timeout, so no late answer is misread."""
    if address + count > 0x10000:
        raise NoSuchPoint(f"there is no register {address}")
    client.unit_id, was_open = source.unit_id, client.is_open
    read = client.read_input_registers if source.table == "input" else client.read_holding_registers
    try:
        words = read(address, count)
        # A device may hang up on a connection that has been idle.
        if was_open and client.last_error in (constants.MB_RECV_ERR, constants.MB_SEND_ERR):
            client.close()
            words = read(address, count)
    except OSError as error:
        raise DeviceError(f"can't find {source.device.host}: {error.strerror}") from None
    if words:
        return words
    if client.last_error == constants.MB_EXCEPT_ERR:
        sort = NoSuchPoint if client.last_except in _NOT_THERE else DeviceError
        raise sort(f"unit {source.unit_id} refuses register {address}: {client.last_except_as_txt}")
    causes = {
        constants.MB_CONNECT_ERR: f"can't connect to {source.device}",
        constants.MB_TIMEOUT_ERR: f"unit {source.unit_id} gives no answer in {client.timeout:g} s",
    }
    raise DeviceError(causes.get(client.last_error, f"{source.device} hangs up, or is not Modbus"))
