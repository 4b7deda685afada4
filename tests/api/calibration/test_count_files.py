"""Count files of each layout and each spelling of time, as written and as saved again."""

import csv
import datetime
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import trafficengine as te

FILES = Path(__file__).parent / "counts"
OPTIONS = {"by_detector": {"units": {"flow": "count"}}}
# By file: the period in seconds, and the table's detectors, its first time and its first flows in veh/h.
RIGHT = {
    "stated_end": (3600, "ab bc", 7 * 3600, [900, 700, 1100, 800]),
    "begin_end": (900, "A", 7 * 3600, [1000] * 4),
    "hhmm": (3600, "A", "2024-03-05 06:00", [210, 480, 520, 300]),
    "dfrouter": (3600, "d1", 7 * 3600, [320, 480, 405]),
    "hour_1_to_24": (3600, "A", "2024-03-05 00:00", [*range(101, 108), 900, *range(109, 125)]),
    "last_minute": (900, "M9/1A", "2024-03-13 00:00", [296, 356, 416, 476]),
    "excel_date": (300, "A", "2024-03-05 07:00", [1000] * 3),
    "one_station": (300, "one_station", "2024-03-19 07:00", [4800, 4860, 4920, 4980]),
    "pems_series": (300, "pems_series", "2024-04-22 07:00", [2400] * 6),
    "wide": (900, "1_NBL 1_NBT 1_NBR 1_SBL 1_SBT 1_SBR", "2024-03-05 07:00", [40, 320, 48, 36, 280, 56, 48]),
    "split_time": (86_400, "A B", "2021-01-01", [5200 / 24, 9100 / 24, 5400 / 24, 9600 / 24]),
    "by_hour": (3600, "A B", "2024-03-15 00:00", [34, 239, 6, 101, 3, 36]),
    "by_detector": (900, "north south", "2024-03-15 07:00", [1000, 440, 1040, 480]),
    "by_row": (300, "Brücke b", "2024-03-15 07:00", [1200, 1320, 1440, 1560]),
}


def assert_right(measured, period, detectors, first, flows):
    table = measured.table()
    assert measured.period == period
    assert [name.replace(" ", "_") for name in measured.detectors] == detectors.split()
    assert table.time[0] == (pd.Timestamp(first) if isinstance(first, str) else first)
    assert table.flow_veh_h[: len(flows)].tolist() == pytest.approx(flows)


@pytest.fixture
def read(tmp_path):
    """Each text is a file, whose lines are parted by `|`."""

    def read(*texts, **options):
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.csv").write_text(text.replace("|", "\n"), "utf-8")
        return te.read_measurements([tmp_path / f"{number}.csv" for number in range(len(texts))], **options)

    return read


def as_text(rows, path, delimiter=",", encoding="utf-8", quoting=csv.QUOTE_MINIMAL):
    with open(path := path.with_suffix(".csv"), "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\r\n").writerows(rows)
    return path


def as_german(rows, path):
    def cell(text):
        return re.sub(r"^(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", text))

    return as_text([map(cell, row) for row in rows], path, ";", "cp1252")


def as_workbook(rows, path):
    """With true numbers, dates and times, so that 0600 becomes 600. The table starts at B3, under a title."""

    def cell(text):
        if re.fullmatch(r"[\d.]+", text):
            return float(text)
        if re.fullmatch(r"(1899-12-30 )?\d\d:\d\d(:\d\d)?", text):
            return datetime.time.fromisoformat(text.split()[-1])
        return pd.Timestamp(text).to_pydatetime() if re.match(r"\d+[-/]\d\d[-/]\d+", text) else text

    book = openpyxl.Workbook()
    for row in [["Traffic counts"], [], *rows]:
        book.active.append([None, *map(cell, row)])
    book.save(path := path.with_suffix(".xlsx"))
    return path


SAVINGS = {
    "as written": lambda rows, path: FILES / f"{path.name}.csv",
    "a byte-order mark and quotes": lambda rows, path: as_text(rows, path, ",", "utf-8-sig", csv.QUOTE_ALL),
    "tabs in UTF-16": lambda rows, path: as_text(rows, path, "\t", "utf-16"),
    "titles and padding": lambda rows, path: as_text(
        [[*row, *[""] * (12 - len(row))] for row in [["Traffic counts"], ["Year", "2024"], [], *rows, []]], path
    ),
    "semicolons and decimal commas": as_german,
    "a workbook": as_workbook,
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", RIGHT)
def test_each_layout_is_read_right_however_it_was_saved(name, saving, tmp_path):
    rows = [re.split("[,;]", line) for line in (FILES / f"{name}.csv").read_text("utf-8").splitlines()]
    files = SAVINGS[saving](rows, tmp_path / name), FILES / f"{name}.csv"
    again, written = (te.read_measurements(file, **OPTIONS.get(name, {})) for file in files)
    assert_right(again, *RIGHT[name])
    pd.testing.assert_frame_equal(again.table(), written.table())


def test_one_class_may_be_chosen_and_the_speed_of_all_is_the_vehicles_mean():
    file = FILES / "dfrouter.csv"
    assert te.read_measurements(file).speed[0, 0, 0] == pytest.approx((300 * 48 + 20 * 44) / 320)
    for kind, flow, speed in (("PKW", 300, 48), ("LKW", 20, 44)):
        measured = te.read_measurements(file, columns={"flow": f"q{kind}", "speed": f"v{kind}"})
        assert (measured.starts[0], measured.flow[0, 0, 0], measured.speed[0, 0, 0]) == (7 * 3600, flow, speed)


@pytest.mark.parametrize("order", [1, -1])
def test_files_of_two_zones_are_paired_by_the_instant_on_the_local_clock(order):
    table = te.read_measurements([FILES / "zones_flow.csv", FILES / "zones_speed.csv"][::order]).table()
    assert table.time.dt.hour.tolist() == [7, 8, 9, 10]
    assert table[["flow_veh_h", "speed_km_h"]].values.tolist() == [[1000 + k, 50 + k] for k in range(4)]


def test_summer_time_keeps_the_clock_as_it_is_written(read):
    days = ("2024-03-30T{}:00+01:00", "2024-04-02T{}:00+02:00")
    measured = read("id,time,count|" + "|".join(f"A,{day.format(hour)},5" for day in days for hour in ("07", "08")))
    assert measured.table().time.dt.hour.tolist() == [7, 8, 7, 8]


@pytest.mark.parametrize(
    ("text", "period", "first", "flows"),
    [
        ("id,time,count|A,07:00-07:15,50|A,17:00-17:15,60", 900, 7 * 3600, [200, 240]),
        ("id,time,count|A,2024-03-05 07:00 - 07:30,50", 1800, "2024-03-05 07:00", [100]),
        ("id,time,count|A,2024-03-05 07:00-08:00,5|A,2024-03-05 07:15-08:00,6", 900, "2024-03-05 07:00", [20, 24]),
        ("id,start,end,count|A,0700,0715,50|A,1700,1715,60", 900, 7 * 3600, [200, 240]),
        ("id,start,end,count|A,07:00,07:14:59,50|A,09:00,09:14:59,60", 900, 7 * 3600, [200, 240]),
        ("id,date,start,end,count|A,2024-03-05,23:45,00:00,50", 900, "2024-03-05 23:45", [200]),
        ("id,start,end,count|A,2024-03-05 00:00,2024-03-06 00:00,2400", 86_400, "2024-03-05", [100]),
        ("id,begin,end,count|A,0,300,10|A,300,600,10|A,600,700,10", 300, 0, [120, 120, 360]),
        ("id,time,duration_min,count|A,07:00,15,50|A,08:00,15,60", 900, 7 * 3600, [200, 240]),
        ("id,time,interval,count|A,07:00,15 min,50|A,08:00,15 min,60", 900, 7 * 3600, [200, 240]),
        ("id,time,interval,count|A,07:00,1,50|A,08:00,2,60", 3600, 7 * 3600, [50, 60]),
        ("id,time,count|A,730,1|A,745,2|A,800,3|A,815,4", 900, 7.5 * 3600, [4, 8, 12, 16]),
        ("id,time,count|A,420,1|A,435,2|A,450,3|A,465,4", 900, 7 * 3600, [4, 8, 12, 16]),
        ("id,time,count|A,0,1|A,300,2|A,600,3", 300, 0, [12, 24, 36]),
        ("id,time,flow_veh_h|A,0,1|A,60,2|A,120,3", 60, 0, [1, 2, 3]),
        ("id,date,time,count|A,2024-03-05,23:45,1|A,2024-03-05,24:00,2", 900, "2024-03-05 23:30", [4, 8]),
        ("id,time,flow|,min,veh/h|A,420,1|A,480,2", 3600, 7 * 3600, [1, 2]),
        ("id,start,end,count|A,07:00,08:00,900|A,16:30,17:30,800", 1800, 7 * 3600, [900, 900, 800, 800]),
        ("id,start,end,count|A,07:00,09:00,900|A,16:00,19:00,900", 3600, 7 * 3600, [450, 450, 300, 300, 300]),
        ("id,time,count|A,07:14,1|A,07:29,2|A,07:44,3", 900, 7 * 3600, [4, 8, 12]),
        ("id,year,month,day,hour,minute,count|A,2024,3,5,7,0,1|A,2024,3,5,7,15,2", 900, "2024-03-05 07:00", [4, 8]),
    ],
)
def test_a_period_is_what_its_row_states(read, text, period, first, flows):
    assert_right(read(text), period, "A", first, flows)


@pytest.mark.parametrize(
    ("text", "words", "answer", "flow"),
    [
        ("id,time,count|A,420,300|A,480,400", "--unit time=s .* or time=min", {"units": {"time": "min"}}, 300),
        ("id,time,count|A,600,210|A,700,400", "time=hhmm", {"units": {"time": "hhmm"}}, 210),
        ("id,time,count|A,07:00,900|A,17:00,800", "--interval", {"period": "1 h"}, 900),
        ("id,time,duration,count|A,07:00,15,50|A,08:00,15,9", "duration=", {"units": {"duration": "min"}}, 200),
        ("id,year,count|A,2021,2400|A,2022,2500", "--unit flow=veh/d", {"units": {"flow": "veh/d"}}, 100),
        ("id,time,count|A,07:00,3000|A,07:05,3100", "--unit flow", {"units": {"flow": "veh/h"}}, 3000),
        ("Zst,time,count|A,07:00,5|B,07:00,6|A,08:00,7|B,08:00,8", "--column", {"columns": {"detector": "Zst"}}, 5),
        ("time,D1,D2|07:00,5,6|07:30,7,8", "--unit flow=count", {"units": {"flow": "count"}}, 10),
    ],
)
def test_a_doubt_is_a_question_that_its_option_answers(read, text, words, answer, flow):
    with pytest.raises(te.InputError, match=words):
        read(text)
    assert read(text, **answer).flow[0, 0, 0] == pytest.approx(flow)


def test_periods_that_overlap_are_refused(read):
    with pytest.raises(te.InputError, match="line 2: this period lasts 900 s, and others 3600 s"):
        read("id,start,end,count|A,07:00,07:15,5|A,07:00,08:00,6")


def test_all_that_is_not_used_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "road", "time", "count", "volume", "weather"], ["A", "ab", "07:00", 5, 6, "rain"], ["Total", 5]):
        book.active.append(row)
    book.create_sheet("Lorries").append(["some", "more"])
    book.save(tmp_path / "counts.xlsx")
    (tmp_path / "script.txt").write_text("ask the city for more")
    said = " ".join(te.read_measurements(tmp_path, period=3600).notes)
    for unused in ("count (1)", "weather (1)", "Lorries (1)", "totals or remarks (1)", "script.txt"):
        assert unused in said
    assert "road (" not in said
