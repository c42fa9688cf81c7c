"""The page itself, driven in Chromium."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from streamhmm import HMM
from streamhmm.connectors.core.findings import Event, Findings, Stay
from tests.connectors.running import two_states
from tests.connectors.sinks.results import KEYS, made_up
from tests.connectors.sinks.test_prometheus import tool

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
expect.set_options(timeout=120_000)

HOSTILE = "</h3><img src=x onerror=document.title=1><script>document.title=1</script>\"'&key=#%"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = shutil.which(tool("chromium"))
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def page(browser, live):
    page, errors, asked = browser.new_page(viewport={"width": 1400, "height": 900}), [], []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: asked.append(request.url))
    yield page
    page.close()
    assert not errors
    assert all(url.startswith(live.url) for url in asked)


def test_hostile_names_stay_text_in_both_views(page, live, models):
    keys, values = [*KEYS, HOSTILE], two_states(300)
    models[HOSTILE] = HMM()
    models[HOSTILE].learn_many({HOSTILE[:50]: values})
    columns, index = {HOSTILE[:50]: np.repeat(values, len(keys))}, np.arange(2700) % len(keys)
    live.write(made_up(2700, keys=keys, key_index=index, columns=columns, layouts=[tuple(columns)]))
    stay = Stay(HOSTILE, 1, 0, 90 * 10**9, 9, 90.0, {HOSTILE[:50]: 10.0})
    live.tell(Findings([stay], [Event(HOSTILE, 0, "silent", f"{HOSTILE} is silent.", {})]))

    page.goto(live.url)
    expect(page.locator(".card")).to_have_count(len(keys))
    expect(page.locator(".card h3").first).to_have_text(HOSTILE)
    assert page.locator("main img, main script, h3 *").count() == 0
    page.locator(".card").first.click()
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator(".banner p")).to_have_text(f"{HOSTILE} is silent.")
    expect(page.locator("td", has_text="1.5 min")).to_be_visible()
    assert page.locator("main img, main script").count() == 0
    strokes = page.locator(".large .line").evaluate_all(
        "all => all.map(one => one.getAttribute('stroke'))"
    )
    assert len(set(strokes)) == 2
    page.locator(".plot.large").hover()
    expect(page.locator("#tip")).to_contain_text("state")
    assert page.title() == "(1) mqtt://broker/plant · streamhmm"
    assert page.evaluate("document.documentElement.scrollWidth") == 1400


def test_a_large_fleet_is_paged_searched_and_kept_current(page, live):
    page.goto(live.url)
    expect(page.locator("main")).to_contain_text("Waiting for the first reading")
    keys = [f"pump-{number}" for number in range(10_000)]
    live.write(made_up(30_000, keys=keys, key_index=np.arange(30_000) % 10_000))
    expect(page.locator(".card")).to_have_count(48)
    live.tell(Findings([], [Event("pump-7777", None, "silent", "It is silent.", {})]))
    expect(page.locator(".card h3").first).to_have_text("pump-7777")
    page.get_by_text("Next").click()
    expect(page.locator(".card h3").first).to_have_text("pump-47")
    page.fill("#search", "P-999")
    expect(page.locator(".card h3")).to_have_text(["pump-999", *keys[9990:]])
    page.route("**/api/**", lambda route: route.abort())
    expect(page.locator("#pulse")).to_have_text("No answer from the run")
    page.unroute("**/api/**")
    expect(page.locator("#pulse")).to_have_text("Live")


@pytest.mark.parametrize(
    "values", [[5.0], [np.nan] * 3, [7.0] * 9, [-1e308, 1e308], [1e-300, 0], ["a", None, "<b>"]]
)
def test_a_lone_key_opens_at_once_and_any_readings_are_drawn(page, live, values):
    columns = {"x": np.array(values, object if "a" in values else float)}
    only = {"keys": [None], "key_index": np.zeros(len(values), int), "layouts": [("x",)]}
    live.write(made_up(len(values), columns=columns, **only))
    page.goto(live.url)
    expect(page.locator(".plot.large")).to_be_visible()
    assert "NaN" not in page.content()
