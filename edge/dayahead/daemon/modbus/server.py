"""A Modbus TCP server that only reads. pyModbusTCP speaks the protocol; the bounds are ours."""

import logging
import socket
import time
from contextlib import suppress
from ipaddress import ip_address, ip_network
from threading import Event, Lock, Thread
from typing import Any, NamedTuple

from pyModbusTCP import constants
from pyModbusTCP.server import DataBank, DataHandler, ModbusServer

from dayahead.basics.errors import SiteError
from dayahead.daemon.latest import Latest
from dayahead.daemon.listening import listening_socket
from dayahead.daemon.modbus.registers import RegisterMap, alarm_bits
from dayahead.site.ports import Address, ModbusSection

# One more takes the place of the one that has been silent for longest, as a PLC's does after it
# has restarted without a goodbye.
MOST_CONNECTIONS = 16
# Between connections, and on average between answers, so that readers leave the forecast the CPU.
PAUSE_SECONDS = 0.01
# What the standard has a client send when it means the server itself.
ANY_UNIT = (0, 255)
READS = (
    constants.READ_COILS,
    constants.READ_DISCRETE_INPUTS,
    constants.READ_HOLDING_REGISTERS,
    constants.READ_INPUT_REGISTERS,
)

log = logging.getLogger(__name__)


class _Reads(DataHandler):  # type: ignore[misc]
    """Both tables of registers hold the map, and both tables of bits the alarms."""

    def __init__(self, registers: RegisterMap) -> None:
        super().__init__(DataBank(virtual_mode=True))
        self._registers = registers

    def read_h_regs(self, address: int, count: int, _: Any) -> Any:
        return self._returned(self._registers.read(address, count))

    def read_coils(self, address: int, count: int, _: Any) -> Any:
        bits = alarm_bits(self._registers.latest.edition.snapshot)[address : address + count]
        return self._returned(bits if len(bits) == count else None)

    read_i_regs, read_d_inputs = read_h_regs, read_coils

    def _returned(self, data: object) -> Any:
        return self.Return(constants.EXP_NONE if data else constants.EXP_DATA_ADDRESS, data)


class _Unit(NamedTuple):
    site: str
    keys: ModbusSection
    # Never started: it only turns a request into its response.
    protocol: ModbusServer

    def admits(self, client: str) -> bool:
        address = ip_address(client)
        return address.is_loopback or any(address in ip_network(n) for n in self.keys.clients)


class RegisterServer:
    """One port, on which each site is a unit."""

    def __init__(self, address: Address) -> None:
        self._address, self._socket = address, listening_socket(address, "modbus")
        self._units: dict[int, _Unit] = {}
        # Each connection, by its client's address and port, with the last to have asked at the end.
        self._connections: dict[tuple[str, int], socket.socket] = {}
        self._lock = Lock()
        # pyModbusTCP's handler of a connection looks for this, and for `engine`.
        self.evt_running = Event()
        self.evt_running.set()
        Thread(target=self._accept, name="modbus", daemon=True).start()

    def attach(self, site: str, keys: ModbusSection, latest: Latest) -> None:
        others = {number: unit for number, unit in self._units.items() if unit.site != site}
        if other := others.get(keys.unit_id):
            raise SiteError(
                f"{other.site} is unit {keys.unit_id} on {self._address} already. Give each site "
                "its own modbus.unit_id"
            )
        protocol = ModbusServer(data_hdl=_Reads(RegisterMap(latest, keys.word_order)))
        self._units = others | {keys.unit_id: _Unit(site, keys, protocol)}

    def engine(self, session: Any) -> None:
        client, units = (session.client.address, session.client.port), self._units
        with self._lock:
            if client in self._connections:
                self._connections[client] = self._connections.pop(client)
        number, function = session.request.mbap.unit_id, session.request.pdu.func_code
        unit = units.get(min(units) if number in ANY_UNIT and len(units) == 1 else number)
        if function not in READS:
            session.response.pdu.build_except(function & 0x7F, constants.EXP_ILLEGAL_FUNCTION)
        elif unit is None or not unit.admits(client[0]):
            session.response.pdu.build_except(function, constants.EXP_GATEWAY_PATH_UNAVAILABLE)
        else:
            unit.protocol._engine(session)
        time.sleep(PAUSE_SECONDS * len(self._connections))

    def _accept(self) -> None:
        while True:
            try:
                self._admit(*self._socket.accept())
            except (OSError, RuntimeError) as error:
                log.warning("modbus: can't take a connection: %s", error)
                time.sleep(1)
            time.sleep(PAUSE_SECONDS)

    def _admit(self, connection: socket.socket, client: Any) -> None:
        if not any(unit.admits(client[0]) for unit in self._units.values()):
            log.warning("modbus: turned away %s, which is not among modbus.clients", client[0])
            connection.close()
            return
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._lock:
            if len(self._connections) >= MOST_CONNECTIONS:
                with suppress(OSError):
                    self._connections.pop(next(iter(self._connections))).shutdown(socket.SHUT_RDWR)
            self._connections[client[:2]] = connection
        Thread(target=self._serve, args=(connection, client[:2]), daemon=True).start()

    def _serve(self, connection: socket.socket, client: tuple[str, int]) -> None:
        try:
            ModbusServer.ModbusService(_ClientSocket(connection, client), client, self)
        except Exception:
            log.exception("modbus: the connection from %s failed", client[0])
        finally:
            with self._lock:
                self._connections.pop(client, None)
                connection.close()


class _ClientSocket:
    """A socket as pyModbusTCP's handler needs it, whose peers have no IPv6 scope."""

    def __init__(self, connection: socket.socket, client: tuple[str, int]) -> None:
        self._socket, self._client = connection, client
        self.recv, self.settimeout = connection.recv, connection.settimeout

    def getpeername(self) -> tuple[str, int]:
        return self._client

    def sendall(self, data: bytes) -> None:
        """The handler would go on after half a response, and every later one would be misread."""
        try:
            self._socket.sendall(data)
        except TimeoutError:
            raise ConnectionError("the client doesn't read its responses") from None

    def close(self) -> None:
        """That is left to whoever opened it."""
