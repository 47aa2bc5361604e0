"""The page in Chromium, on the real daemon and broker."""

import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from dayahead.basics.timeline import iso_time
from tests.support.browser import DESK, PHONE, chromium, tab
from tests.support.processes import Daemon, eventually, online
from tests.support.sites import at, site_file
from tests.support.web import MARKUP, PART, Reader
from tests.support.wire import Listener

expect.set_options(timeout=30_000)
# How many of a canvas's pixels are near a colour of the theme.
PAINTED = """(canvas, name) => {
  const hex = getComputedStyle(document.body).getPropertyValue(`--${name}`).slice(1);
  const wanted = hex.match(/../g).map((pair) => parseInt(pair, 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4)
    count += data[at + 3] > 0 && wanted.every((part, k) => Math.abs(data[at + k] - part) < 12);
  return count;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def show(page, served, site, view):
    """Open a view, and give its text."""
    page.evaluate("document.querySelector('main')?.replaceChildren()")
    page.goto(f"{served.reader.url}#/{quote(site, safe='()')}/{view}")
    expect(page.locator("main > *").first).to_be_visible()
    return page.inner_text("body")


def painted(page, colour):
    page.wait_for_selector("canvas")
    return page.locator("canvas").first.evaluate(PAINTED, colour)


@pytest.mark.parametrize(
    ("size", "theme"), [(DESK, "light"), (PHONE, "dark")], ids=["desk", "phone"]
)
def test_every_view_of_every_kind_fits_and_is_whole(served, browser, size, theme):
    with tab(browser, size, color_scheme=theme) as page:
        for site in served.sites:
            for view in ("now", "day", "month", "method"):
                text = show(page, served, site, view)
                assert page.inner_text("h1") == site
                assert not re.search(r"undefined|NaN|null|\[object|could not", text), text
                if site != MARKUP or view in ("now", "method"):
                    page.wait_for_selector("canvas")
                assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        assert page.get_attribute("html", "data-theme") == theme


def test_now(served, browser):
    with tab(browser) as page:
        text = show(page, served, "solar", "now")
        tomorrow = served.reader.rows()["solar"]["tomorrow_kwh"]
        assert re.search(rf"Tomorrow\s+{tomorrow / 1000:.2f}MWh", text)
        # 11:30 and 07:00 in UTC, and the browser is in New Zealand.
        assert "Meter at 12:30" in text
        assert f"{PART}\tOut of service\tWed 30 Oct, 08:00" in text
        assert "1 alarm" in page.title()
        assert "What to do: Mend any input, then reissue." in text
        assert (
            min(painted(page, colour) for colour in ("meter", "forecast", "day-ahead", "bad")) > 200
        )
        plot = page.locator(".u-over")
        plot.hover(position={"x": plot.bounding_box()["width"] * 12.25 / 48, "y": 50})
        expect(page.locator(".legend")).to_contain_text(
            re.compile(r"Meter0\.\d\d MW.*29 Oct, 12:00")
        )
        page.get_by_text("All 5 days").click()
        expect(page.get_by_text("Two days")).to_be_visible()


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ("wind", ["Wind · 100 kW", "Power to the grid, kW"]),
        ("load", ["Load, MW", "Meter at 17:00", "Asia/Kolkata"]),
        ("price", ["Price, EUR/MWh", "Market at"]),
        (
            MARKUP,
            ["Solar · 800 W", "No day-ahead has been metered yet", "No slot has been metered"],
        ),
    ],
)
def test_each_kind_has_its_own_words_and_units(served, browser, site, words):
    with tab(browser) as page:
        text = show(page, served, site, "now")
        assert [each for each in ["All is well", *words] if each not in text] == []
        assert page.locator("main img, h1 img").count() == 0


def test_from_the_month_to_a_day_and_its_files(served, browser):
    with tab(browser) as page:
        assert "1,880" in show(page, served, "solar", "month")
        for label, path in (("Score", "2024-10.csv"), ("Nominations", "2024-10/nominations.csv")):
            with page.expect_download() as download:
                page.get_by_text(f"↓ {label}").click()
            sent = served.reader.answered(f"/api/sites/solar/months/{path}")
            assert download.value.path().read_text() == sent
        page.get_by_text("Sat 26 Oct").click()
        expect(page.locator("main")).to_contain_text("curtailment 7.9")
        expect(page.locator("main")).to_contain_text("Without 8 curtailed slots")
        page.get_by_label("The day after").click()
        expect(page.locator("main")).to_contain_text("27 October 2024")
        assert "no such date" in show(page, served, "solar", "day/2024-02-30")
        assert "No issue of this month" in show(page, served, "solar", "month/2024-01")


def test_all_sites_the_theme_and_the_weight_of_the_first_load(served, browser):
    with tab(browser, PHONE, color_scheme="light") as page:
        sizes = []
        page.on("response", lambda response: sizes.append((response.url, len(response.body()))))
        page.goto(served.reader.url)
        expect(page.locator(".site .name")).to_have_text([*served.reader.rows()])
        assert "1 of 5 sites to look at" in page.inner_text("#standing")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        page.get_by_text("solar", exact=True).click()
        light = painted(page, "forecast")
        # Even unpacked.
        assert 100_000 < sum(size for _, size in sizes) < 200_000
        assert all(url.startswith(served.reader.url) for url, _ in sizes)
        page.click("#theme")
        eventually(lambda: painted(page, "forecast") > light / 2)
        page.reload()
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_it_updates_itself_and_shows_a_stop_and_a_return(tmp_path, broker, browser):
    (tmp_path / "password").write_text("söl\n", encoding="utf-8")
    path = site_file(tmp_path, (reader := Reader()).keys + 'password_file = "password"')
    with (
        Listener(broker) as bus,
        Daemon(path, broker, tmp_path / "state", "--clock", "data") as daemon,
        tab(browser, http_credentials={"username": "any", "password": "söl"}) as page,
    ):
        bus.json("dayahead/test/status", online)
        page.goto(reader.url)
        standing, main = page.locator("#standing"), page.locator("main")
        expect(standing).to_contain_text("Starting")
        for hour, kw in enumerate((41, 52, 63)):
            time = iso_time(at("2024-06-01T09:00Z") + 3600 * hour)
            bus.publish("dayahead/test/meter", {"time": time, "power_kw": kw})
        expect(main).to_contain_text(re.compile(r"Meter at 12:00\s*52kW"))
        expect(standing).to_contain_text("All is well")
        daemon.kill()
        expect(standing).to_contain_text("Stopped")
        expect(main).to_have_class("outdated")
        assert "Stopped" in page.title()
        daemon.start()
        expect(standing).to_contain_text("All is well")
        expect(main).not_to_have_class("outdated")
