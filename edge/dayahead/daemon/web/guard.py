"""Who is answered: those who ask this machine by its own name, and know any password."""

import hmac
import logging
import re
import socket
from binascii import a2b_base64
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from ipaddress import ip_address

from dayahead.basics.errors import SiteError
from dayahead.basics.passwords import read_password
from dayahead.daemon.rate_limiter import RateLimiter
from dayahead.daemon.web.answers import Refusal
from dayahead.site.ports import WebSection

# Each address may give so many wrong passwords, and then one in ten seconds.
GUESSES, GUESSES_A_SECOND, MOST_GUESSERS = 20, 0.1, 256

log = logging.getLogger(__name__)


class Guard:
    def __init__(self, keys: WebSection) -> None:
        """Raises SiteError if the page would lie open to the network."""
        self._address, self.password_file = keys.listen, keys.password_file
        own = socket.gethostname()
        self._names, self._guesses = frozenset[str](), dict[str, RateLimiter]()
        self.allow(["localhost", own, f"{own}.local", *keys.hosts])
        self._password()

    def allow(self, names: Iterable[str]) -> None:
        self._names |= {name.lower() for name in names}

    def admit(self, request: Mapping[str, str]) -> None:
        """Raises Refusal."""
        if not self._is_ours(request.get("HTTP_HOST", "")):
            said = "This is not a name of this server. If it should be, add it to web.hosts."
            raise Refusal(HTTPStatus.FORBIDDEN, said)
        try:
            password = self._password()
        except SiteError as error:
            log.warning("the page is closed: %s", error)
            said = "The server can't read its password. Its log says why."
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, said) from None
        if password:
            self._check(request["REMOTE_ADDR"], request.get("HTTP_AUTHORIZATION"), password)

    def _password(self) -> str | None:
        """Read each time, so that a new one needs no restart."""
        password = read_password("web", self.password_file)
        if password is not None and not password.strip():
            raise SiteError(f"the page's password is empty: {self.password_file or 'web-password'}")
        if password is None and not self._address.is_loopback:
            raise SiteError(
                f"the page needs a password on {self._address}, so it is not served. Set "
                "web.password_file, or give the unit the credential web-password"
            )
        return password

    def _is_ours(self, host: str) -> bool:
        """Another site's page can have its own name lead here. It can't do so with an address."""
        found = re.fullmatch(r"(?:\[(.*)\]|([^:]*?)\.?)(:[0-9]*)?", host.lower())
        name = (found[1] or found[2] or "") if found else ""
        try:
            ip_address(name)
        except ValueError:
            return name in self._names
        return True

    def _check(self, reader: str, header: str | None, password: str) -> None:
        limiter = self._guesses.get(reader)
        if limiter and limiter.is_spent:
            wait = {"Retry-After": f"{1 / GUESSES_A_SECOND:.0f}"}
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "Too many wrong passwords.", wait)
        if header and hmac.compare_digest(_password_in(header), password.encode()):
            return
        if header:
            log.warning("a wrong password for the page came from %s", reader)
            self._guesses = dict([*self._guesses.items()][-MOST_GUESSERS:])
            self._guesses.setdefault(reader, RateLimiter(GUESSES, GUESSES_A_SECOND)).allows()
        asked = {"WWW-Authenticate": 'Basic realm="dayahead", charset="UTF-8"'}
        raise Refusal(HTTPStatus.UNAUTHORIZED, "Give the password, with any user's name.", asked)


def _password_in(header: str) -> bytes:
    scheme, _, encoded = header.partition(" ")
    try:
        return a2b_base64(encoded).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
