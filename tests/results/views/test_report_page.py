"""The report in a browser: each kind's answer against its result, and how the page is worked."""

import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import shown
from playwright.sync_api import expect, sync_playwright

import trafficengine as te

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
PAINTED = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
NOTE_WRITING = """
window.written = new Set();
const pen = CanvasRenderingContext2D.prototype, write = pen.fillText;
pen.fillText = function (text, ...place) { written.add(text); write.call(this, text, ...place); };
"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """Gives the page of some results, which is written once."""
    folder, paths = tmp_path_factory.mktemp("reports"), {}

    def report(*results):
        if (key := tuple(map(id, results))) not in paths:
            paths[key] = folder / f"{len(paths)}.html", results
            te.report(*results, output=paths[key][0])
        return paths[key][0]

    return report


@pytest.fixture
def visit(browser, reports):
    """Whatever a test does on the page, it must log nothing and ask for nothing but itself."""

    @contextmanager
    def opened(*results, **device):
        path, complaints, requests = reports(*results), [], []
        page = browser.new_page(**{"viewport": {"width": 1200, "height": 900}} | device)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.add_init_script(NOTE_WRITING)
        page.goto(path.as_uri())
        expect(page.locator("[aria-busy=true]")).to_have_count(0, timeout=60_000)
        yield page
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        page.close()
        assert complaints == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]

    return opened


def numbers(text):
    return [float(each.replace(",", "").replace("−", "-")) for each in re.findall(r"−?\d[\d,]*\.?\d*", text)]


def shown_as(values):
    """The page has three digits, and one decimal in a pair of old and new."""
    return pytest.approx(values, rel=6e-3, abs=0.051)


def rows(page, selector):
    cells = "rows => rows.map(row => [...row.cells].map(cell => (cell.querySelector('bdi') ?? cell).textContent))"
    return page.locator(f"{selector} tbody tr").evaluate_all(cells)


def picture(page):
    page.evaluate(PAINTED)
    return page.locator("canvas:visible").last.evaluate("canvas => canvas.toDataURL()")


def written_on_the_map(page, action):
    page.evaluate(PAINTED)
    page.evaluate("written.clear()")
    action()
    page.evaluate(PAINTED)
    return set(page.evaluate("[...written]"))


def point_at(page, target, down=0):
    """At its middle, or some pixels below."""
    target.scroll_into_view_if_needed()
    page.evaluate(PAINTED)
    box = target.bounding_box()
    page.mouse.move(*(place := (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2 + down)))
    return place


def hours(result):
    return float(result.total_travel_time.sum())


def works():
    return shown.village(je='lanes = [[0, 1], ["425 min", 0], ["429 min", 1]]')


def test_a_run_opens_with_its_delay_its_closures_and_its_bottlenecks(visit):
    result = works()
    worst = te.bottlenecks(result).iloc[0]
    with visit(result) as page:
        lost, share, cost = numbers(page.inner_text("#verdict"))[:3]
        assert (lost, cost) == shown_as((float(result.delay), worst.delay_h))
        assert share == round(100 * float(result.delay) / hours(result))
        expect(page.locator("#closures li")).to_have_text(re.compile("Closed from 7:05 to 7:09: Hämeentie, eastbound"))
        name, _, when, queue, cost = rows(page, "#bottlenecks")[0]
        assert name.startswith("Hämeentie")
        assert (*numbers(queue), *numbers(cost)) == shown_as((round(worst.longest_queue_m), worst.delay_h))
        assert numbers(when) == [part for time in (worst.start, worst.end) for part in divmod(round(time / 60), 60)]
        (distance,) = page.locator("dd").filter(has_text=re.compile(r"km$")).all_inner_texts()
        assert numbers(distance) == shown_as([float(result.distance_driven)])
        page.select_option("#layer", "capacity")  # which stays the same, so only the closure's mark can differ
        before, during, after = (page.fill("#time", minute) or picture(page) for minute in ("5", "6", "10"))
        assert before == after != during


def test_a_slower_street_is_judged_by_travel_time_and_not_by_delay(visit):
    before, after = shown.village(), shown.village(wa="speed = 30", aj="speed = 30")
    with visit(before, after) as page:
        expect(page.locator("#changes li")).to_have_text(["Speed 50 km/h → 30 km/h: part of Hämeentie"])
        verdict = page.inner_text("#verdict")
        assert verdict.startswith("Total travel time rises")
        rise = round(100 * (hours(after) / hours(before) - 1))
        assert numbers(verdict)[:3] == shown_as([rise, hours(before), hours(after)])
        expect(page.locator("dt").filter(has_text="Delay")).to_have_count(0)
        ((street, change, _),) = rows(page, "#streets .rises")
        assert (street, *numbers(change)) == ("Hämeentie", shown_as(hours(after) - hours(before)))
        expect(page.locator("#diversion")).to_have_count(0)
        expect(page.locator("#layer option:checked")).to_have_text("Change in travel time")


def test_a_closure_shows_where_traffic_went_against_the_run_without_it(visit):
    before, after = shown.village(), shown.village(aj="capacity = 0")
    with visit(before, after) as page:
        expect(page.locator("#changes li")).to_have_text(["Closed throughout: Hämeentie, eastbound to Mill Lane"])
        for side, street, moved in (("rises", "Back Lane", 120), ("falls", "Hämeentie", -120)):
            ((name, change, _),) = rows(page, f"#diversion .{side}")
            assert (name.partition(",")[0], numbers(change)) == (street, [moved])  # 600 veh/h for 12 minutes
        ((name, delays, _),) = rows(page, "#junctions .falls")
        table = [te.junctions(each).query("level == 'junction' and node == 'j'") for each in (before, after)]
        assert (name, numbers(delays)) == ("Hämeentie / Mill Lane", shown_as([each.delay_s.item() for each in table]))
        expect(page.locator("#layer option:checked")).to_have_text("Change in traffic")
        expect(page.locator("canvas:visible")).to_have_count(1)
        page.select_option("#layer", "flow")
        expect(page.locator("canvas:visible")).to_have_count(2)


def test_new_timings_stand_beside_the_old_with_one_starting_value(visit):
    result = shown.retimed_village()
    offset, *greens = result.control_signals.values.ravel()
    delays = [te.junctions(each).query("level == 'junction' and node == 'j'") for each in (shown.village(), result)]
    with visit(result) as page:
        assert numbers(page.inner_text("#verdict"))[1:3] == shown_as([hours(shown.village()), hours(result)])
        ((name, _, *cells),) = rows(page, "#signals")
        assert name == "Hämeentie / Mill Lane"
        expected = [60, 40], list({0: 0, offset: 0}), [27, 33, *greens], [each.delay_s.item() for each in delays]
        assert [numbers(cell) for cell in cells] == list(map(shown_as, expected))
        expect(page.get_by_alt_text("Convergence")).to_have_count(0)
        assert "total_travel_time" not in page.text_content("#notes")
        assert "1" in written_on_the_map(page, page.locator("#signals button").click)
        expect(page.locator("#road-name")).to_have_text(name)


@pytest.mark.parametrize("width", [360, 794, 1200])
def test_a_long_name_with_no_spaces_leaves_its_row_on_the_page(visit, width):
    with visit(shown.retimed_village("cluster" + "_1200363791" * 16), viewport={"width": width, "height": 900}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_fit_opens_with_its_errors_and_its_worst_detectors(visit):
    fit = te.calibrate(measurements=shown.NETWORKS / "freeway.csv", evaluations=2)
    errors = te.compare(fit)
    fitted = errors.sel(readings="fitted", guess="model")
    with visit(fit) as page:
        headlines = [float(text) for text in page.locator(".main strong").all_inner_texts()]
        assert headlines == shown_as([float(fitted[name]) for name in ("flow_error", "speed_error", "geh_under_5")])
        expect(page.locator(".alert").first).to_contain_text("The fit is poor")
        table = {name: [float(cell.replace(",", "")) for cell in cells] for name, *cells in rows(page, "#detectors")}
        assert set(table) == set(fit.detector.values)
        for name, (measured, modelled, flow_error, *_, speed_error) in table.items():
            own = errors.sel(detector=name)
            expected = (
                own.measured_flow.mean(),
                own.detector_flow.mean(),
                own.detector_flow_error,
                own.detector_speed_error,
            )
            assert [measured, modelled, flow_error, speed_error] == shown_as(list(map(float, expected)))
        badness = [max(cells[3] / 5, cells[-1] / 15) for cells in table.values()]
        assert np.diff(badness).max() < 0.02 < np.ptp(badness)
        assert {"1", "10"} <= written_on_the_map(page, page.get_by_label("Zoom out").click)


def test_a_search_by_keyboard_finds_the_whole_street_and_the_focus_follows(visit):
    result = works()
    street = result.isel(time=-1).sel(road=["wa", "aj", "je"])
    with visit(result) as page:
        page.locator("#search").press_sequentially("HAMEEN")
        page.keyboard.press("ArrowDown")
        page.keyboard.press("Enter")
        expect(page.locator("#road-name")).to_be_focused()
        expect(page.locator("#road-name")).to_have_text("Hämeentie")
        facts = {row.partition("\t")[0]: numbers(row)[0] for row in page.locator("#facts tr").all_inner_texts()}
        expected = [float(street[name].sum()) for name in ("road_distance", "road_hours", "road_delay")]
        assert [facts["Distance driven"], facts["Time spent"], facts["Delay"]] == shown_as(expected)
        page.keyboard.press("Escape")
        expect(page.locator("#search")).to_be_focused()

        button = page.locator("#bottlenecks button").first
        button.press("Enter")
        expect(page.locator("#road-name")).to_be_focused()
        expect(page.locator("canvas")).to_be_in_viewport()
        page.keyboard.press("Escape")
        expect(button).to_be_focused()

        page.locator("canvas").focus()
        seen = [picture(page)] + [page.keyboard.press(key) or picture(page) for key in ("ArrowLeft", "+")]
        assert len(set(seen)) == 3
        page.keyboard.press("Enter")
        expect(page.locator("#road-name")).to_be_focused()


def test_histories_and_colours_are_means_over_a_cycle_with_values_under_the_pointer(visit):
    result = works()
    road = result.sel(road="nj", vehicle_class="car")
    mean = 60 * float(road.road_hours.sel(time=25380) - road.road_hours.sel(time=25320))
    assert abs(road.road_vehicles.sel(time=25380) / mean - 1) > 0.1  # which a snapshot would miss
    with visit(result) as page:
        page.fill("#search", "nj")
        page.keyboard.press("Enter")
        page.fill("#time", "3")
        expect(page.locator("#clock")).to_have_text("7:02–7:03")
        history = page.locator(".history").filter(has_text="On the road")
        assert numbers(history.locator("strong").inner_text()) == shown_as([mean])
        point_at(page, page.get_by_alt_text("Vehicles and queues"))
        expect(page.locator("#tip")).to_have_text(re.compile(r"7:\d\d(:30)? · [\d.]+ (held up|moving freely)"))
        point_at(page, history.locator("svg"))
        expect(page.locator("#tip")).to_have_text(re.compile(r"7:\d\d–7:\d\d · [\d.]+ veh"))


def test_the_map_plays_pans_zooms_and_names_its_streets_when_near(visit):
    with visit(works()) as page:
        page.fill("#time", "1")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#clock")).not_to_have_text("7:00–7:01")
        page.get_by_role("button", name="Pause").click()
        seen = [picture(page)]
        page.locator("canvas").drag_to(page.locator("canvas"), target_position={"x": 300, "y": 200})
        seen.append(picture(page))
        page.keyboard.down("Control")
        page.mouse.wheel(0, 900)
        page.keyboard.up("Control")
        page.wait_for_timeout(100)
        assert len({*seen, picture(page)}) == 3
        expect(page.locator("#road-name")).to_have_text("The whole network")  # a drag is no click
        assert "Hämeentie" in written_on_the_map(page, page.get_by_label("Show the whole network").click)
        assert picture(page) == seen[0]
        page.set_viewport_size({"width": 300, "height": 900})
        page.get_by_label("Zoom out").click()
        assert "Hämeentie" not in written_on_the_map(page, page.get_by_label("Zoom out").click)


def test_names_stay_text_and_a_click_takes_one_direction(visit):
    with visit(shown.street()) as page:
        expect(page.locator("#verdict")).to_contain_text(shown.HOSTILE)
        page.fill("#time", "70")
        page.select_option("#layer", "flow")
        eastbound = point_at(page, page.locator("canvas"), 5)
        expect(page.locator("#tip")).to_have_text(f"{shown.HOSTILE} · Flow 600 veh/h")
        page.mouse.click(*eastbound)
        expect(page.locator("#road-name")).to_have_text(shown.HOSTILE)
        expect(page.locator(".history").filter(has_text="Flow").locator("strong")).to_have_text("600 veh/h")
        expect(page.locator("#facts")).to_contain_text(re.compile(r"Delay16\.[67] h"))
        page.mouse.click(*point_at(page, page.locator("canvas"), -5))
        expect(page.locator("#road-name")).to_have_text(shown.MATH)
        page.fill("#search", "duong lang")
        expect(page.locator("#found button")).to_have_text(["Đường Láng"])
        expect(page.locator("b")).to_have_count(0)


def test_on_a_phone_nothing_is_too_wide_and_a_swipe_over_the_map_scrolls(visit):
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
    with visit(shown.village(), shown.village(aj="capacity = 0"), **phone) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.locator("canvas:visible").scroll_into_view_if_needed()
        box, top = page.locator("canvas:visible").bounding_box(), page.evaluate("scrollY")
        finger, y = page.context.new_cdp_session(page), box["y"] + box["height"] - 20
        for kind, up in (("Start", 0), ("Move", 40), ("Move", 150), ("End", None)):
            points = [] if up is None else [{"x": 200, "y": y - up}]
            finger.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_function("top => scrollY > top + 50", arg=top)


def test_on_paper_the_map_is_drawn_to_fit_a4_and_the_controls_are_gone(visit):
    with visit(shown.village(), shown.village(aj="capacity = 0")) as page:
        pdf = page.pdf(prefer_css_page_size=True)
        sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", pdf)
        assert 1 <= len(sizes) <= 3
        assert list(map(float, sizes[0])) == pytest.approx([595, 842], abs=1)
        page.set_viewport_size({"width": 680, "height": 1000})  # 180 mm
        page.emulate_media(media="print")
        assert "Back Lane" in written_on_the_map(page, lambda: page.evaluate("dispatchEvent(new Event('beforeprint'))"))
        assert page.evaluate("document.documentElement.scrollWidth") == 680
        expect(page.locator("#play, #search, #zoom").locator("visible=true")).to_have_count(0)


@pytest.mark.judge
def test_every_layer_of_the_town_and_its_air_paints_another_picture(visit):
    with visit(shown.town()) as page:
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
def test_a_study_without_a_run_shows_its_chart_and_no_slider(visit, result, chart, layer):
    with visit(result()) as page:
        expect(page.get_by_alt_text(chart)).to_be_visible()
        expect(page.locator("#time")).to_be_hidden()
        expect(page.locator("#layer option:checked")).to_have_text([layer] if layer else [])


def test_manhattans_report_is_under_15_mb(shared_data, tmp_path):
    result = te.run(shared_data / "graphml" / "manhattan_0x.graphml.zip", {"demand_scale": 1.6})
    te.report(result, output=tmp_path / "manhattan.html")
    assert (tmp_path / "manhattan.html").stat().st_size < 15e6
