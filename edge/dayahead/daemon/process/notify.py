"""systemd's readiness and watchdog protocol: text datagrams to a socket that it names."""

import logging
import os
import socket
import time

log = logging.getLogger(__name__)


class Notifier:
    """The channel to systemd. It does nothing if systemd didn't start the process."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6 / 4 if ours else 0
        self._fed = -float("inf")

    def send(self, state: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            log.warning("can't tell systemd %s: %s", state, error)

    def feed_watchdog(self) -> None:
        if self._interval and time.monotonic() - self._fed >= self._interval:
            self._fed = time.monotonic()
            self.send("WATCHDOG=1")
