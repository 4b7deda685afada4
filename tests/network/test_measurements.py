"""Reading detectors' files, and finding the faulty detectors in them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trafficengine as te
from trafficengine._api.calibration.calibrate import chosen_measurements

PLAIN = """detector,position_km,time,flow_veh_h,speed_km_h
a,0.5,2024-03-15 07:00,1200,96.5
a,0.5,2024-03-15 07:05,1440,80
b,1.5,2024-03-15 07:00,1320,90
b,1.5,2024-03-15 07:05,1560,40.25
"""
TABLE = pd.read_csv(io.StringIO(PLAIN), parse_dates=["time"])


def read(tmp_path, text, **options):
    (tmp_path / "counts.csv").write_text(text, "utf-8")
    return te.read_measurements(tmp_path / "counts.csv", **options).table()


def assert_same(table, expected=TABLE, rounding=0):
    table, expected = (each.sort_values(["detector", "time"]) for each in (table, expected))
    assert list(table.time) == list(expected.time)
    for name in ("flow_veh_h", "speed_km_h"):
        np.testing.assert_allclose(table[name], expected[name], atol=rounding)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeff" + PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("2024-03-15", "15/03/2024"),
        PLAIN.replace("2024-03-15 ", "2024-03-15T"),
        TABLE.iloc[::-1, ::-1].to_csv(),
        TABLE.assign(speed_km_h=TABLE.speed_km_h / 1.609344).to_csv(index=False).replace("speed_km_h", "Speed (mph)"),
        TABLE.assign(flow_veh_h=TABLE.flow_veh_h // 12).to_csv(index=False).replace("flow_veh_h", "count"),
    ],
)
def test_other_spellings_give_the_same_table(tmp_path, text):
    assert_same(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "words", "remedy"),
    [
        (PLAIN.replace("speed_km_h", "speed"), "--unit", {"units": {"speed": "km/h"}}),
        (PLAIN.replace("detector", "Zst"), None, {"columns": {"detector": "Zst"}}),
    ],
)
def test_what_is_not_said_is_asked_for(tmp_path, text, words, remedy):
    if words:
        with pytest.raises(te.InputError, match=words):
            read(tmp_path, text)
    assert_same(read(tmp_path, text, **remedy))


def test_dates_whose_order_matters_are_not_guessed(tmp_path):
    text = PLAIN.replace("2024-03-15 07:00", "03/04/2024 07:00").replace("2024-03-15 07:05", "03/04/2024 07:05")
    assert read(tmp_path, text, date_order="day-first").time[0].month == 4
    assert read(tmp_path, text, date_order="month-first").time[0].month == 3


@settings(max_examples=150)
@given(st.integers(0, len(PLAIN)), st.integers(0, 12), st.text('019,.:-/e\n" abT%', max_size=6) | st.just("1e999"))
def test_a_damaged_file_raises_only_the_input_error(tmp_path_factory, at, removed, inserted):
    try:
        table = read(tmp_path_factory.mktemp("damaged"), PLAIN[:at] + inserted + PLAIN[at + removed :])
    except te.InputError as error:
        assert "counts.csv" in str(error)
    else:
        assert not (table.select_dtypes(float).abs() == np.inf).any(axis=None)


def test_a_stuck_detector_and_one_that_counts_half_are_left_out(cases):
    table = pd.read_csv(cases.parent.parent / "networks" / "freeway.csv", comment="#")
    table.loc[table.detector == "D02", ["flow_veh_h", "speed_km_h"]] = 3000, 100.0
    table.loc[table.detector == "D10", "flow_veh_h"] //= 3
    assert set(chosen_measurements(table, None, None, ()).left_out) == {"D02", "D10"}


def test_the_faulty_detectors_of_i15_are_found_and_named(field):
    file = field / "detectors" / "i15_north.csv.gz"
    result = te.calibrate(
        measurements=file, dates=te.read_measurements(file).days[0], start="16:00", end="16:30", evaluations=1
    )
    said = " ".join(json.loads(result.attrs["notes"]) + json.loads(result.attrs["warnings"]))
    assert "MP290.06" in said
    assert "MP291.15" in said


def test_the_excel_pair_is_that_day_s_rows(field):
    folder = field / "detectors"
    pair = te.read_measurements([folder / "Flow_0402.xlsx", folder / "Speed_0402.xlsx"]).table()
    rows = te.read_measurements(folder / "i405_north.csv.gz").table()
    assert_same(pair, rows[rows.time.dt.date == pair.time[0].date()], rounding=0.05)
