import re
import shutil
from contextlib import contextmanager

import pytest
import shown
from playwright.sync_api import expect, sync_playwright

import trafficengine as te

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
PAINTED = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@contextmanager
def opened(browser, path):
    """Whatever a test does on the page, it must log nothing and ask for nothing but itself."""
    page, complaints, requests = browser.new_page(viewport={"width": 1300, "height": 1000}), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    expect(page.locator("[aria-busy=true]")).to_have_count(0, timeout=30_000)
    yield page
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


@pytest.fixture(scope="module")
def street_report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "street.html"
    te.report(shown.street(), output=path)
    return path


@pytest.fixture
def page(browser, street_report):
    with opened(browser, street_report) as page:
        yield page


def picture(page, index=0):
    page.evaluate(PAINTED)
    return page.locator("canvas").nth(index).evaluate("canvas => canvas.toDataURL()")


def click_beside_the_middle(page, down, index=0):
    box = page.locator("canvas").nth(index).bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2 + down)


def test_the_slider_changes_the_map_and_the_clock(page):
    page.locator("#time").fill("60")
    jammed = picture(page)
    page.locator("#time").fill("3")
    assert picture(page) != jammed
    expect(page.locator("#clock")).to_have_text("0:00:30")
    page.locator("#time").fill("60")
    assert picture(page) == jammed


def test_play_runs_the_clock_until_it_is_paused(page):
    page.locator("#time").fill("0")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).not_to_have_text("0:00:00")
    page.get_by_role("button", name="Pause").click()
    paused = picture(page)
    page.wait_for_timeout(300)
    assert picture(page) == paused


def test_a_click_shows_that_direction_of_the_street_and_its_name_as_typed(page):
    page.locator("#time").fill("70")
    click_beside_the_middle(page, 5)
    expect(page.locator("#road-name")).to_have_text(shown.HOSTILE)
    expect(page.locator(".history").filter(has_text="Flow").locator("strong")).to_have_text("600 veh/h")
    expect(page.locator("#facts")).to_contain_text(re.compile(r"16\.[67] veh·h"))
    click_beside_the_middle(page, -5)
    expect(page.locator("#road-name")).to_have_text(shown.MATH)
    click_beside_the_middle(page, 100)
    expect(page.locator("#details")).to_be_hidden()
    expect(page.locator("b")).to_have_count(0)


def test_the_bottleneck_table_and_the_search_lead_to_roads(page):
    page.locator("#bottlenecks").get_by_role("button", name=shown.HOSTILE).click()
    expect(page.locator("#road-name")).to_have_text(shown.HOSTILE)
    page.locator("#search").fill("láng")
    page.locator("#found button").click()
    expect(page.locator("#road-id")).to_have_text("yard")


def test_dragging_pans_and_the_wheel_zooms_until_the_view_is_reset(page):
    seen = [picture(page)]
    page.locator("canvas").drag_to(page.locator("canvas"), target_position={"x": 300, "y": 200})
    seen.append(picture(page))
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(100)
    assert len({*seen, picture(page)}) == 3
    expect(page.locator("#details")).to_be_hidden()  # a drag is no click
    page.get_by_role("button", name="Show the whole network").click()
    assert picture(page) == seen[0]


def test_two_results_stand_side_by_side_with_their_difference(browser, tmp_path):
    te.report(shown.street(), shown.street(exit_flow=800), output=tmp_path / "both.html")
    with opened(browser, tmp_path / "both.html") as page:
        expect(page.locator(".main div").filter(has_text="Delay")).to_contain_text("▼ 50% from 16.")
        click_beside_the_middle(page, 5, index=1)
        expect(page.locator(".history path.before").first).to_be_attached()
        expect(page.locator("#facts tr").filter(has_text="Change of delay")).to_contain_text("−8.3")


def test_every_layer_of_the_town_and_its_air_paints_another_picture(browser, tmp_path):
    te.report(shown.town(), output=tmp_path / "town.html")
    with opened(browser, tmp_path / "town.html") as page:
        expect(page.locator("#field option:checked")).to_have_text("NOx concentration")
        expect(page.locator("#notes")).to_contain_text("No jam_density")
        pictures = []
        for choice in ("#field", "#layer"):
            for index in range(1, page.locator(f"{choice} option").count()):
                page.select_option(choice, index=index)
                pictures.append(picture(page))
        assert len(set(pictures)) == len(pictures) > 10


@pytest.mark.parametrize(
    ("result", "chart", "layer"),
    [
        (shown.gradient, "What matters most", "Derivative by speed"),
        (shown.front, "Pareto front", "Capacity"),
        (shown.sweep, "Total travel time", None),
    ],
)
def test_a_study_without_a_run_shows_its_chart_and_no_slider(browser, result, chart, layer, tmp_path):
    te.report(result(), output=tmp_path / "study.html")
    with opened(browser, tmp_path / "study.html") as page:
        expect(page.get_by_alt_text(chart)).to_be_visible()
        expect(page.locator("#time")).to_be_hidden()
        expect(page.locator("#layer option:checked")).to_have_text([layer] if layer else [])


def test_manhattans_report_is_under_15_mb(shared_data, tmp_path):
    result = te.run(shared_data / "graphml" / "manhattan_0x.graphml.zip", {"demand_scale": 1.6})
    te.report(result, output=tmp_path / "manhattan.html")
    assert (tmp_path / "manhattan.html").stat().st_size < 15e6
