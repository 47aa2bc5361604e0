"""Run the manual's EMHASS recipe between the daemon and a real EMHASS. It needs EMHASS_PYTHON."""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.request import Request, urlopen

from common import ROOT, table  # isort: skip

sys.path.insert(0, str(ROOT))

import pandas as pd

from dayahead.basics.timeline import iso_time
from dayahead_trainer.demo.broker import HOST, free_port
from tests.support.processes import Daemon, Mosquitto, eventually, online
from tests.support.wire import Listener

BATTERY_WH, BOILER_W, STEP = 10_000, 2000, pd.Timedelta(minutes=30)
SETTINGS = {
    "set_use_pv": True,
    "set_use_battery": True,
    "battery_nominal_energy_capacity": BATTERY_WH,
    "battery_charge_efficiency": 1,
    "battery_discharge_efficiency": 1,
    "number_of_deferrable_loads": 1,
    "nominal_power_of_deferrable_loads": [BOILER_W],
    "operating_hours_of_each_deferrable_load": [3],
}
# The battery's level in percent, and the hours that the boiler has run today.
STATES = (35, 0), (80, 1.9), (50, 3.2), ("unavailable", 0)
# Each column of a plan, and the key that it comes from.
COLUMNS = {
    "P_PV": "pv_power_forecast",
    "P_Load": "load_power_forecast",
    "unit_load_cost": "load_cost_forecast",
    "unit_prod_price": "prod_price_forecast",
}
# Home Assistant's part. It runs in EMHASS's Python, which has Jinja and PyYAML.
AUTOMATION = """
import datetime, json, re, sys, zoneinfo, jinja2.nativetypes, yaml
recipe, payload, sensors, zone = json.load(sys.stdin)
recipe, templates = yaml.safe_load(recipe), jinja2.nativetypes.NativeEnvironment()
templates.globals |= {
    "now": lambda: datetime.datetime.now(zoneinfo.ZoneInfo(zone)),
    "states": lambda name: str(sensors[name]),
    "has_value": lambda name: sensors[name] != "unavailable",
    "trigger": {"payload_json": payload},
}
def filled(value):
    text = isinstance(value, str) and re.sub(r"%}\\s+", "%}", value.strip())
    return templates.from_string(text).render() if text else value
[automation] = recipe["automation dayahead"]
calls = [{k: filled(v) for k, v in action["data"].items()} for action in automation["actions"]]
json.dump(calls if filled(automation["conditions"]) else [], sys.stdout)
"""


class HomeAssistantApi(BaseHTTPRequestHandler):
    """Takes the states that EMHASS publishes."""

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(b"{}")

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.states[self.path.rsplit("/", 1)[1]] = body["state"]
        self.do_GET()

    def log_message(self, *_):
        pass


def ask(url, body=None):
    data = None if body is None else json.dumps(body).encode()
    with urlopen(Request(url, data, {"Content-Type": "application/json"}), timeout=300) as reply:
        return reply.read()


@contextmanager
def emhass(python, folder, zone):
    """Yields its address, and the states that it has published."""
    api = ThreadingHTTPServer((HOST, 0), HomeAssistantApi)
    api.states, port = {}, free_port()
    threading.Thread(target=api.serve_forever, daemon=True).start()
    secrets = {"hass_url": f"http://{HOST}:{api.server_port}/", "long_lived_token": "token"}
    secrets |= {"server_ip": HOST, "time_zone": zone, "Latitude": 30, "Longitude": 0, "Altitude": 0}
    (folder / "secrets.yaml").write_text(json.dumps(secrets))
    (folder / "config.json").write_text(json.dumps(SETTINGS))
    paths = {"DATA": "", "CONFIG": "config.json", "SECRETS": "secrets.yaml", "OPTIONS": "none"}
    env = {f"{name}_PATH": str(folder / path) for name, path in paths.items()} | {"PORT": str(port)}
    url = f"http://{HOST}:{port}"

    def answers():
        with suppress(OSError):
            return ask(f"{url}/api/v1/plan")

    with (
        closing(api.socket),
        subprocess.Popen(
            [python, "-m", "emhass.web_server"], env=os.environ | env, stdout=sys.stderr
        ) as server,
    ):
        try:
            eventually(answers, 300)
            yield url, api.states
        finally:
            server.terminate()


def payload_from_daemon(folder, zone, longitude):
    """A house with a roof and a dear evening, after a day of readings."""
    (sites := folder / "sites").mkdir()
    (sites / "roof.toml").write_text(
        f'[site]\nid = "roof"\ntimezone = "{zone}"\nlatitude = 30\nlongitude = {longitude}\n'
        "capacity_kw = 8"
    )
    (sites / "house.toml").write_text(
        f'[site]\nid = "house"\nkind = "load"\ntimezone = "{zone}"\n[outputs]\nemhass = true\n'
        '[net]\ngeneration = "roof"\nimport_price = 0.25\nexport_price = 0.07\n'
        '[[net.tariff]]\nstart = "17:00"\nend = "21:00"\nimport_price = 0.45'
    )
    with (
        Mosquitto(folder) as broker,
        Listener(broker) as bus,
        Daemon(sites, broker, folder / "state", "--clock", "data") as daemon,
    ):
        for name in ("roof", "house"):
            bus.json(f"dayahead/{name}/status", online)
        now = int(time.time())
        for moment in range(now - 2 * 86400, now + 1, 900):
            reading = {"time": iso_time(moment), "power_kw": 0.4 + moment // 3600 % 6 / 10}
            bus.publish("dayahead/house/meter", reading)
        bus.publish("dayahead/roof/meter", {"time": iso_time(now), "power_kw": 2})
        payload = bus.json(
            "dayahead/house/net/emhass",
            lambda body: all(
                pd.Timestamp(min(each)).timestamp() > now - 900 for each in body.values()
            ),
        )
        daemon.stop()
        return payload


def calls_of_recipe(python, payload, level, hours, zone):
    page = (ROOT / "docs/connect/home.md").read_text()
    recipe = re.search(r"```yaml\n(rest_command:.*?)```", page, re.DOTALL)[1]
    sensors = {"sensor.battery_level": level, "sensor.boiler_hours_today": hours}
    given = json.dumps([recipe, payload, sensors, zone]).encode()
    return json.loads(subprocess.check_output([python, "-c", AUTOMATION], input=given))


def judged(url, published, payload, zone):
    plan = pd.DataFrame(json.loads(ask(f"{url}/api/v1/plan"))["plan"])
    plan.index = pd.to_datetime(plan["timestamp"]).dt.tz_convert(zone)
    first, gaps = plan.iloc[0], []
    assert first["optim_status"] == "Optimal"
    assert abs(float(published["sensor.p_pv_forecast"]) - first["P_PV"]) < 1
    for column, key in COLUMNS.items():
        ours = pd.Series(payload[key].values(), pd.to_datetime([*payload[key]]).tz_convert(zone))
        gap = (ours.resample(STEP).mean() - plan[column]).abs().max()
        gaps.append(gap / plan[column].max())
    level = first["SOC_opt"] + first["P_batt"] / 2 / BATTERY_WH
    hours = plan["P_deferrable0"].round() / BOILER_W / 2
    today = plan.index.date == plan.index[0].date()
    return f"{level:.0%}", f"{hours[today].sum():g}, {hours[~today].sum():g}", f"{max(gaps):.2%}"


def main():
    if not (python := os.environ.get("EMHASS_PYTHON")):
        sys.exit("Set EMHASS_PYTHON to a Python that has emhass.")
    # EMHASS runs on the system clock, so the house lies where it is now morning.
    east = (9 - time.gmtime().tm_hour + 11) % 24 - 11
    zone, rows = f"Etc/GMT{-east:+d}", []
    asked = "import importlib.metadata as m; print(m.version('emhass'))"
    version = subprocess.check_output([python, "-c", asked], text=True).strip()
    with (
        tempfile.TemporaryDirectory() as name,
        emhass(python, Path(name), zone) as (url, published),
    ):
        payload = payload_from_daemon(Path(name), zone, 15 * east)
        for level, hours in STATES:
            calls = calls_of_recipe(python, payload, level, hours, zone)
            published.clear()
            for call in calls:
                ask(f"{url}/action/{call['job']}", call["body"])
            plan = judged(url, published, payload, zone) if calls else ("no plan", "", "")
            rows.append([f"{level}{'%' * bool(calls)}, {hours} h", *plan])
    header = ["battery, and boiler so far", f"EMHASS {version} starts from"]
    table("Plans that EMHASS made", [*header, "hours booked today, tomorrow", "largest gap"], rows)


if __name__ == "__main__":
    main()
