"""The site as a unit of a Modbus TCP server."""

from pathlib import Path

from dayahead.daemon.modbus.server import RegisterServer
from dayahead.daemon.sinks.served import ServedSink
from dayahead.site import Site
from dayahead.site.ports import Address

_OPEN: dict[Address, RegisterServer] = {}


class ModbusUnit(ServedSink):
    def __init__(self, site: Site, state: Path) -> None:
        super().__init__(site, state)
        assert site.modbus
        if (address := site.modbus.listen) not in _OPEN:
            _OPEN[address] = RegisterServer(address)
        _OPEN[address].attach(site.site.id, site.modbus, self.latest)
