import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
import shown
from click.testing import CliRunner
from matplotlib.figure import Figure
from PIL import Image
from pyproj import Transformer

import trafficengine as te
from trafficengine._cli import main
from trafficengine._results.views.kinds import KINDS


def drawn(result, kind=None, **options):
    ax = Figure().subplots()
    te.plot(result, kind, ax=ax, **options).draw_without_rendering()
    return ax


def titles(figure):
    return [title for ax in figure.axes if (title := ax.get_title("left"))]


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (shown.street, ["Occupancy at 0:10:00", "Vehicles and queues", "Worst bottlenecks"]),
        (shown.gradient, ["Gradient of total travel time", "What matters most, over time"]),
        (shown.optimum, ["Controls: turns", "Controls, over time", "Convergence"]),
        (shown.front, ["Pareto front", "Controls along the front"]),
        (shown.sweep, ["Total travel time at roads.r7.speed = 40 km/h"]),
        (shown.departures, ["Departures", "What a driver pays"]),
    ],
)
def test_each_kind_of_result_has_its_own_overview(result, expected, tmp_path):
    found = titles(te.plot(result(), output=tmp_path / "it.png"))
    assert [title.split(" at 0:")[0] for title in found] == [title.split(" at 0:")[0] for title in expected]
    assert np.asarray(Image.open(tmp_path / "it.png").convert("L")).std() > 5


def test_both_directions_of_a_street_lie_side_by_side_at_any_zoom():
    ax = drawn(shown.street(), "map")
    roads, (lines,) = shown.street().cell_road.values, ax.collections
    for half_width in (600, 20):
        ax.set(xlim=(500 - half_width, 500 + half_width), ylim=(-half_width / 2, half_width / 2))
        ax.figure.draw_without_rendering()
        eastbound, westbound = (
            ax.transData.transform(lines.get_segments()[np.argmax(roads == road)])[0, 1] * 72 / ax.figure.dpi
            for road in (shown.HOSTILE, shown.FORMULA)
        )
        assert 1 < (westbound - eastbound) / lines.get_linewidth()[0] < 1.5


@pytest.mark.parametrize(("variable", "stored"), [("density", "density"), ("speed", "speed"), ("flow", "flow")])
def test_a_map_shows_the_chosen_class_at_the_chosen_time(variable, stored):
    ax = drawn(shown.town(), variable=variable, time="12 min", vehicle_class="truck")
    assert ax.get_title("left").endswith("at 0:12:00")
    assert np.array_equal(ax.collections[0].get_array(), shown.town()[stored].sel(time=720, vehicle_class="truck"))


def test_a_map_in_degrees_has_one_scale_for_east_and_north():
    assert drawn(shown.town(), "map").get_aspect() == pytest.approx(1 / np.cos(np.radians(54)), rel=1e-3)


def test_the_air_lies_where_its_grid_says():
    result = shown.town().copy()
    x, y = float(result.x[30]), float(result.y[5])
    result["mean_concentration"] = result.mean_concentration * 0 + (result.x == x) * (result.y == y)
    (image,) = drawn(result, variable="mean_concentration").images
    pixels, (west, east, south, north) = image.get_array(), image.get_extent()
    down, across = (np.array(np.unravel_index(pixels.argmax(), pixels.shape)) + 0.5) / pixels.shape
    to_grid = Transformer.from_crs(4326, result.air_crs.crs_wkt, always_xy=True)
    assert to_grid.transform(west + across * (east - west), north - down * (north - south)) == pytest.approx(
        (x, y), abs=10
    )


def test_the_queue_chart_adds_up_to_the_vehicles_that_have_not_arrived():
    top = drawn(shown.street(), "queues").collections[-1].get_paths()[0].vertices
    assert top[:, 1].max() == pytest.approx(200 - 600 * 9 / 60, abs=1)  # the exit opens a minute late


def test_cumulative_curves_show_demand_entries_and_exits():
    ax = drawn(shown.street(), "cumulative")
    wanted, entered, left = (np.interp(10, *line.get_data()) for line in ax.lines)
    assert (wanted, left) == pytest.approx((200, 90), abs=1)
    assert left < entered < wanted


def test_a_route_is_filled_in_between_the_named_roads():
    ax = drawn(shown.optimum(), roads=["r1", "r3", "r7"])
    assert [label.get_text() for label in ax.child_axes[0].get_yticklabels()] == ["r1", "r3", "r6", "r7"]
    assert ax.get_ylim()[1] == pytest.approx(
        float(shown.optimum().road_length.sel(road=["r1", "r3", "r6", "r7"]).sum()) / 1000
    )


def test_a_lone_vehicle_crosses_the_time_space_diagram_at_the_free_speed():
    minutes, km = drawn(shown.street(), "time-space", roads=shown.FORMULA).lines[0].get_data()
    assert np.interp(1, km, minutes) == pytest.approx(1, rel=1e-6)


def test_the_default_route_passes_the_worst_bottleneck():
    ax = drawn(shown.town(), "time-space")
    assert "East Road" in [label.get_text() for label in ax.child_axes[0].get_yticklabels()]


def test_a_gradient_map_sums_over_classes_and_intervals():
    result = shown.gradient()
    expected = result.gradient_speed.sum(["vehicle_class", "interval"]).sel(road=result.cell_road)
    assert np.allclose(drawn(result, "gradient").collections[0].get_array(), expected)


def test_one_point_of_a_front_has_controls_to_draw():
    point = shown.front().isel(point=1)
    widths = [bar.get_width() for bar in drawn(point, "controls-over-time").patches]
    assert widths == pytest.approx(point.control_turns.values.ravel())


def test_the_departure_chart_holds_each_groups_drivers():
    areas = [np.diff(line.get_xdata()) @ line.get_ydata()[1:] for line in drawn(shown.departures(), "departures").lines]
    assert areas == pytest.approx([2.51, 2.51], rel=2e-3)  # the sizes in Bressan's Example 4


def test_a_sweep_marks_its_least_value_and_its_failed_cases():
    total = shown.sweep().total_travel_time.isel({"roads.r7.speed": 0}).sum("vehicle_class")
    best = total.isel(total.argmin(...))
    assert drawn(shown.sweep()).lines[-1].get_xydata().tolist() == [[best["roads.r1.turns.r2"], best["demand_scale"]]]
    bars = drawn(shown.sweep().isel({"roads.r1.turns.r2": 0, "demand_scale": 0}))
    assert bars.texts[1].get_text() == "failed"


def test_a_sweep_of_one_parameter_is_a_line_in_order():
    ax = drawn(shown.sweep().isel({"roads.r7.speed": 0, "demand_scale": 0}), variable="total_travel_distance")
    assert ax.lines[0].get_xdata().tolist() == [0.2, 0.5, 0.8]
    assert ax.get_ylabel() == "Total travel distance (km)"


def test_names_are_drawn_as_typed_and_the_users_settings_are_left_alone(tmp_path):
    settings = dict(mpl.rcParams)
    te.plot(shown.street(), "cumulative", roads=shown.FORMULA, output=tmp_path / "it.svg")
    assert r"$\bad{ &amp; $title &lt;!--" in (tmp_path / "it.svg").read_text("utf-8")
    assert dict(mpl.rcParams) == settings
    assert drawn(shown.street(), "cumulative", roads=shown.FORMULA).get_title("left").endswith(shown.FORMULA)


def test_a_gif_has_a_frame_for_each_saved_moment(tmp_path):
    te.plot(shown.town().isel(time=[0, 4, 8]), "air", output=tmp_path / "it.gif")
    assert Image.open(tmp_path / "it.gif").n_frames == 3


@pytest.mark.parametrize(
    ("result", "options", "words"),
    [
        (shown.street, {"kind": "mpa"}, "did you mean 'map'"),
        (shown.street, {"kind": "front"}, "holds nothing for a picture of kind 'front'; choose from map, time-space"),
        (shown.street, {"variable": "densty"}, "did you mean 'density'"),
        (shown.street, {"time": "2 h"}, "outside the run"),
        (shown.street, {"kind": "queues", "time": 5}, "takes no time"),
        (shown.street, {"roads": "Đường Láng"}, "that is a street, so choose from yard"),
        (shown.street, {"roads": [shown.HOSTILE, "yard"]}, "no way leads"),
        (shown.street, {"vehicle_class": "bus"}, "no vehicle class 'bus'"),
        (shown.street, {"output": "it.txt"}, "end it with .png"),
        (shown.gradient, {"output": "it.gif"}, "only a map that changes"),
        (shown.front, {"kind": "controls"}, "select one point"),
    ],
)
def test_a_picture_that_cannot_be_drawn_says_why_and_writes_nothing(result, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(te.InputError, match=words):
        te.plot(result(), **{"output": "it.png"} | options)
    assert not list(tmp_path.iterdir())


def test_the_commands_write_files_named_after_the_result_in_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    te.save(shown.front(), tmp_path / "runs" / "front.nc")
    monkeypatch.chdir(tmp_path)
    for arguments in (["plot", "--select", "point=2"], ["report"], ["export"]):
        assert CliRunner().invoke(main, [*arguments, "runs/front.nc"]).exit_code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"runs", "front.png", "front.html", "front.roads.csv"}
    refused = CliRunner().invoke(main, ["plot", "runs/front.nc", "--select", "point=9"])
    assert (refused.exit_code, "choose from 0, 1" in refused.stderr) == (2, True)


def test_the_help_and_the_manual_name_every_kind():
    option = next(option for option in main.commands["plot"].params if option.name == "kind")
    manual = (shown.NETWORKS.parent / "docs" / "pictures.md").read_text("utf-8")
    assert [
        kind for kind in KINDS if not (kind in option.help and kind in te.plot.__doc__ and f"`{kind}`" in manual)
    ] == []


def test_help_imports_nothing_heavy():
    code = "import sys, trafficengine._cli; print({'matplotlib', 'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
