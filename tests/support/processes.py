"""A real mosquitto and the real daemon, as processes."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time

from dayahead_trainer.demo.broker import HOST, free_port


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def dayahead(*arguments, check=True, **options):
    command = [sys.executable, "-m", "dayahead", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=400, **options)
    assert not check or result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return result


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.host, self.port = HOST, free_port()
        self.address = f"{HOST}:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        # As root it would switch to a user that can't read the test's files.
        user = "user root\n" if os.geteuid() == 0 else ""
        self._config.write_text(
            f"{user}set_tcp_nodelay true\nlistener {self.port} {HOST}\n{settings}\n"
        )

    @property
    def log(self):
        return self._config.with_suffix(".log").read_text()

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "mosquitto is not installed; `make test` installs it"
        with self._config.with_suffix(".log").open("a") as log:
            self._process = subprocess.Popen([program, "-c", self._config], stderr=log)
        eventually(self._listening)

    def stop(self):
        self._process.terminate()
        self._process.wait(10)

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Daemon:
    def __init__(self, site_path, broker, state, *flags, env=None, launcher=None):
        self._command = [*(launcher or [sys.executable, "-m", "dayahead"]), "run"]
        self._command += site_path if isinstance(site_path, list) else [site_path]
        self._command += ["--broker", broker.address] if broker else []
        self._command += ["--state", state, *flags]
        self._env = os.environ | (env or {})
        self._log = state.with_suffix(".log")

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._command, stderr=log, env=self._env)

    def stop(self):
        self.process.terminate()
        return self.process.wait(20)

    def kill(self):
        self.process.kill()
        self.process.wait(20)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.log[-3000:])


def online(status):
    return status["state"] == "online"


def offline(status):
    return status["state"] == "offline"
