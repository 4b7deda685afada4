"""Trip tables as other programs leave them: each is read as it is meant, or refused with its cause."""

import datetime as dt
import io

import h5py
import numpy as np
import pytest
from made_files import AWKWARD, noted, omx, saved, warned, workbook

from trafficengine import InputError, load
from trafficengine.plugin import TripReader, Trips, hookimpl

H = 3600


@pytest.fixture
def read(tmp_path):
    """Loads a triangle of the nodes 1, 2 and 3 with a table: the name of an awkward file, or its content."""

    def loaded(table, **options):
        stored = isinstance(table, str) and table.startswith("od_")
        path = AWKWARD / f"{table}.csv" if stored else saved(tmp_path, {"od": table})
        return load(AWKWARD / "net.graphml", demand=path, **options)

    return loaded


def departures(graph):
    """Origin, destination, start, end and veh/h."""
    return [
        (int(row["origin"]), int(row["destination"]), row["flow"][0][0], row["flow"][1][0], row["flow"][0][1])
        for row in graph.graph["demand"]
    ]


MORNING = [(1, 2, 7 * H, 8 * H, 600)]
MATRIX = [(1, 2, 0, H, 200), (1, 3, 0, H, 300), (2, 1, 0, H, 100), (2, 3, 0, H, 50)]
TIMED = "origin,destination,start,end,trips\n1,2,{},{},600\n".format
CELLS = [[0, 200, 300], [100, 0, 50], [0, 0, 0]]

READ = {
    "od_hhmm_int": MORNING,
    "od_iso": MORNING,
    "od_visumO": MORNING,
    "od_midnight": [(1, 2, 23 * H, 24 * H, 600)],
    "od_gmns_tod": [(1, 2, 7 * H, 9 * H, 300)],
    "od_corner_tofrom": [(2, 1, 0, H, 200)],
    "od_matrix_comments": MATRIX,
    "od_R_X": MATRIX,
    "od_triplist": [(1, 2, 7 * H, 7 * H + 60, 120)],
    "od_per_second": [(1, 2, 0, 1800, 1800)],
    "od_mode": [(1, 2, 0, H, 600)],
    TIMED("7 AM", "8:00 a.m."): MORNING,
    TIMED("7h00", "0 days 08:00:00"): MORNING,
    TIMED("2024-03-05T07:00:00+01:00", "2024-03-05T07:00:00.000Z"): [(1, 2, 6 * H, 7 * H, 600)],
    TIMED("05/03/2024 07:00", "05/03/2024 08:00"): MORNING,
    TIMED("31.03.2024 23:30", "01.04.2024 00:30"): [(1, 2, 23.5 * H, 24.5 * H, 600)],
    TIMED("2330", "0030"): [(1, 2, 23.5 * H, 24.5 * H, 600)],
    TIMED(900, 4500): [(1, 2, 900, 4500, 600)],
    "origin,destination,hour,trips\n1,2,7,600": MORNING,
    "origin,destination,time,trips\n1,2,07:00 – 08:00,600": MORNING,
    '"","origin","destinatio","start..h.","end..h.","flow..veh.min."\n"1",1e+00,2.0,7,8,10': MORNING,
    '"FromZone" "ToZone" "Freq"\n"1" 1 2 600': [(1, 2, 0, H, 600)],
    '"V1" "V2" "V3"\n"1" 0 200 300\n"2" 100 NA 50': MATRIX,
    "destination,1,2\n1,0,100\n2,200,0\n3,300,50": sorted(MATRIX, key=lambda row: row[1]),
    "$VMR\n* mode\n4\n7.30 8.30\n2\n3\n1 2 3\n0 100 150\n50 0\n25 0 0 0\n$NAMES\n1 'a'": [
        (*row[:2], 7.5 * H, 8.5 * H, row[4]) for row in MATRIX
    ],
}  # fmt: skip


@pytest.mark.parametrize("table", READ)
def test_table_is_read_as_it_is_meant(read, table):
    graph = read(table)
    assert departures(graph) == READ[table]
    assert not warned(graph, "")


WEEKEND = "o,d,time_day,trips\n1,2,10000010_0700_0800,600"


@pytest.mark.parametrize(
    ("table", "cause", "remedy"),
    [
        ("od_hour_int", "within 1 s.*--trip-times", {"trip_times": "h"}),
        (TIMED(700, 800), "within 100 s.*--trip-times", {"trip_times": "hhmm"}),
        (TIMED(420, 480), "within 60 s.*--trip-times", {"trip_times": "min"}),
        ("o,d,start,end,flow\n1,2,7,8,600", "--trip-times", {"trip_times": "h"}),
        ("od_periodAM", "--period AM=07:00-09:00", {"period": ["am=7:00-8:00"]}),
        (WEEKEND, "Tuesday.*--day", {"day": "Sunday"}),
    ],
)
def test_table_asks_for_the_option_that_mends_it(read, table, cause, remedy):
    with pytest.raises(InputError, match=cause):
        read(table)
    assert departures(read(table, **remedy)) == MORNING


@pytest.mark.parametrize(
    ("table", "option", "remedy", "flow"),
    [
        ("o,d,start,end,flow\n1,2,1600,1700,30", "--trip-times", {"trip_times": "hhmm"}, [[16 * H, 30], [17 * H, 0]]),
        ("o,d,flow\n1,2,0.5", "--flow-unit", {"flow_unit": "veh/s"}, 1800),
        ("o,d,mode,flow\n1,2,1,10\n1,2,2,20", "--modes", {"modes": "2"}, 20),
    ],
)
def test_doubtful_table_is_warned_of(read, table, option, remedy, flow):
    assert warned(read(table), option)
    graph = read(table, **remedy)
    assert [row["flow"] for row in graph.graph["demand"]] == [flow] and not warned(graph, "")


def test_dates_whose_order_matters_are_not_guessed(read):
    with pytest.raises(InputError, match="the day and the month are unclear"):
        read(TIMED("01/02/2024 23:00", "02/02/2024 01:00"))


def test_workbook_with_times_numbers_and_a_sheet_of_remarks(read):
    rows = [[None, "Survey"], [], [None, "Origin", "Destination", "Start", "End", "Trips"]]
    rows += [[None, 1, 2, dt.time(7), dt.time(8), 1.234], [None, 1, 3, dt.time(23), dt.timedelta(hours=25), 600]]
    graph = read(workbook(About=[["Counted in March"]], OD=rows))
    assert departures(graph) == [(1, 2, 7 * H, 8 * H, 1.234), (1, 3, 23 * H, 25 * H, 300)]
    assert noted(graph, "not used: About")


def test_workbook_with_several_tables_asks_which(read):
    pivot = [["destination", 1, 2, 3], ["origin"], *([zone, *cells] for zone, cells in enumerate(CELLS, 1))]
    book = workbook(AM=pivot, PM=[[None, 2], [1, 5]])
    with pytest.raises(InputError, match=r"AM, PM.*--sheet"):
        read(book)
    assert departures(read(book, sheet="am")) == MATRIX


def test_omx_finds_its_zones_and_asks_for_its_matrix(read):
    backwards = np.array(CELLS, dtype=float)[::-1, ::-1]
    backwards[0, 0] = np.nan
    data = omx({"car": backwards, "bus": backwards / 10}, district=[1, 1, 2], taz=[3, 2, 1])
    with pytest.raises(InputError, match=r"bus, car.*--matrix"):
        read(data)
    graph = read(data, matrix="car")
    assert sorted(departures(graph)) == MATRIX and noted(graph, "not used: bus")
    assert departures(read(omx({"all": CELLS}))) == MATRIX


def test_omx_and_workbooks_keep_the_limits_and_to_their_own_file(read, tmp_path):
    def made(fill):
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            fill(file.create_group("data"))
        return buffer.getvalue()

    other = saved(tmp_path, {"other.omx": omx({"m": CELLS})})
    with pytest.raises(InputError, match="too large"):
        read(made(lambda data: data.create_dataset("m", (10**5, 10**5), float, chunks=(10, 10))))
    with pytest.raises(InputError, match="no matrix"):
        read(made(lambda data: data.__setitem__("m", h5py.ExternalLink(str(other), "/data/m"))))
    with pytest.raises(InputError, match="spans more than"):
        read(workbook(OD=[["origin"], *[[]] * 5000, {"XFD": 1}]))


@pytest.mark.parametrize(
    ("table", "name"),
    [('<?xml version="1.0"?>\n<population>', "MATSim"), (b"PAR1\0", "Parquet"), ("$VISION\n", "Visum")],
)
def test_format_that_is_not_read_is_named(read, table, name):
    with pytest.raises(InputError, match=f"this is .*{name}"):
        read(table)


def test_third_party_trip_table(read):
    def pairs(source, places):
        return [Trips(*word.split(">"), 600, period=(7 * H, 8 * H)) for word in source.text().split()[1:]]

    class Plugin:
        @hookimpl
        def trafficengine_readers(self):
            return [TripReader("pairs", lambda opening: opening.startswith("pairs"), pairs)]

    assert departures(read("PAIRS 1>2", plugins=[Plugin()])) == MORNING


def test_trip_tables_from_the_field(field, shared_data):
    def rows(**options):
        return departures(load(shared_data / "tntp/SiouxFalls", length_unit="mi", time_unit="min", **options))

    assert rows(demand=field / "trips/siouxfalls.omx") == rows()
    assert rows(demand=field / "trips/uxsim_siouxfalls_demand.csv")[0] == pytest.approx((1, 2, 0, 4800, 5.94))
    with pytest.raises(InputError, match="--matrix"):
        rows(demand=field / "trips/aequilibrae_test.omx")
    chosen = rows(demand=field / "trips/aequilibrae_test.omx", matrix="m2")
    assert sum(row[4] for row in chosen) == pytest.approx(93.9205957)
