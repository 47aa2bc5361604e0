"""Open a port, or say why it can't be."""

import errno
import logging
import socket

from dayahead.basics.errors import SiteError
from dayahead.site.ports import Address

WAITING_CONNECTIONS = 128
_WAYS_OUT = {
    errno.EADDRINUSE: "Stop what has that port, or choose another",
    errno.EADDRNOTAVAIL: "Give an address that this machine has",
    errno.EACCES: "A port under 1024 needs CAP_NET_BIND_SERVICE",
}

log = logging.getLogger(__name__)


def listening_socket(address: Address, section: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        opened = socket.create_server(address, family=family, backlog=WAITING_CONNECTIONS)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        way_out = _WAYS_OUT.get(error.errno or 0, "Choose another address")
        raise SiteError(
            f"{section}.listen: can't listen on {address}: {cause}. {way_out}"
        ) from None
    log.info("%s: listening on %s", section, address)
    return opened
