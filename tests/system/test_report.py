"""The page, in a real browser with no network."""

import os
import re
import shutil
import subprocess

import pytest

from dayahead.engine import Engine, Model
from dayahead.site import load_site
from dayahead.store.opening import open_store
from dayahead_trainer.history.feed import Feed
from tests.support.processes import dayahead
from tests.support.sites import day, make_history, site_file

CHARTS = 9
# Zooms as the slider does, and leaves a note of what was drawn for the test to find.
PROBE = """<script>
const chart = document.getElementById("forecast-against-actual"), times = chart.data[0].x;
const ticks = () => chart.querySelector(".xaxislayer-above").textContent, before = ticks();
Plotly.relayout(chart, {"xaxis.range": [times[10], times[30]]}).then(() => {
  document.body.dataset.zoomed = ticks() !== before;
  document.body.dataset.drawn = [...document.querySelectorAll(".js-plotly-plot")]
    .filter(plot => plot.querySelector(".trace path, .hm image")).length;
  document.body.dataset.fetched = performance.getEntriesByType("resource").length;
});
</script></body>"""


def rendered(page, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "chromium is not installed; `make test` installs it"
    head, _, tail = page.read_text().rpartition("</body>")
    (folder / "probe.html").write_text(head + PROBE + tail)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=5000"]
    flags += ["--enable-logging=stderr", f"--user-data-dir={folder / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [browser, *flags, (folder / "probe.html").as_uri()]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert not re.search(r"CONSOLE.*(Uncaught|Refused|violates)", result.stderr)
    body = result.stdout[result.stdout.rindex("<body data-") :]
    return dict(re.findall(r'data-(\w+)="(\w+)"', body[: body.index(">")])), body


@pytest.mark.thorough
def test_compare_ranks_methods_and_draws_everything(plant, tmp_path):
    printed = dayahead(
        "compare", plant.path, "--methods", "qr", "knn", "psf", "--from", "2013-03-04",
        "--simulate-forecast", "0.1", "--out", tmp_path,
    ).stdout  # fmt: skip
    rows = [line.split() for line in printed.splitlines() if re.match(r"[\w-]+ +0\.\d{5} ", line)]
    assert {row[0] for row in rows} == {"ensemble", "qr", "knn", "psf", "persistence"}
    assert [row[1] for row in rows] == sorted(row[1] for row in rows)
    assert "yes" in next(row for row in rows if row[0] == "persistence")
    found, body = rendered(tmp_path / "report.html", tmp_path)
    assert found == {"zoomed": "true", "drawn": str(CHARTS), "fetched": "0"}
    for words in ("SIMULATED", "behind the best?", "Worst days", "Data set aside", "missing"):
        assert words in body


@pytest.fixture
def controller(tmp_path):
    path = site_file(tmp_path, "days_ahead = 3")
    path.write_text(path.read_text().replace('"test"', '"<img src=x onerror=alert(1)> & co"'))
    return path, load_site(path)


def test_report_from_a_controllers_state(controller, tmp_path):
    path, site = controller
    history, engine = make_history(site, "2024-06-01", 15), Engine(site, Model.untrained(site))
    feed, flags = (
        Feed(history, engine.model.kind),
        ("--state", tmp_path, "--out", tmp_path / "page.html"),
    )
    with open_store(tmp_path, site, write=True) as store:
        assert "nothing to report" in dayahead("report", path, *flags, check=False).stderr
        for moment in site.timeline.slots(day("2024-06-01"), 14).tolist():
            feed.deliver(engine, moment)
            engine.advance(moment)
        store.save(engine.drain())
    dayahead("report", path, *flags)
    found, body = rendered(tmp_path / "page.html", tmp_path)
    assert found["drawn"] == str(CHARTS - 1 + 2), "no inputs to rank, and two of the days ahead"
    assert "<td>day 3</td>" in body
    assert re.search(r'"summary">On average the forecast was off by \d+% .* only 1\d days', body)
    assert "<h1>&lt;img src=x onerror=alert(1)&gt; &amp; co</h1>" in body
