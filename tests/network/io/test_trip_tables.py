import pytest
from made_files import noted, saved

from trafficengine import InputError, load


@pytest.fixture
def with_table(cases, tmp_path):
    def read(table, **options):
        return load(cases / "six_roads.graphml", demand=saved(tmp_path, {"od.csv": table}), **options)

    return read


def flows(graph):
    return [(row["origin"], row["destination"], row["flow"]) for row in graph.graph["demand"]]


@pytest.mark.parametrize(
    "table",
    [
        "origin,destination,trips\na,f,1200.5\nb,b,3\nc,f,0\n",
        "\ufeffMorning survey;;\r\n;;\r\nOrigin;DESTINATION;Trips\r\nA;F;1200,5\r\n\r\nb;b;3\r\n",
        "sep=;\nfrom;to;volume\na;f;1.200,5\nb;b;3\nTotal;;1.203,5",
        'O,D,Count,Remark\na,f,"1,200.5",x\nb,b,3.0\n',
        "o_zone_id\td_zone_id\tvolume\na\tf\t1200.5\nb\tb\t3\n".encode("utf-16"),
        ",b,f\na,,1200.5,\nb,3\n",
        "Trips, 2020\nfrom/to;b;f;Total\na;-;1 200,5;1200,5\nb;3;0;3\nTotal;3;1200,5;1203,5\n",
    ],
)
def test_same_trips_however_they_were_saved(with_table, table):
    graph = with_table(table)
    assert flows(graph) == [("a", "f", [[0, 1200.5], [3600, 0]]), ("b", "b", [[0, 3], [3600, 0]])]
    assert noted(graph, "evenly over the first hour")


def test_trips_are_spread_over_their_period_and_a_flow_is_a_rate(with_table):
    graph = with_table("origin,destination,Start (min),End (min),trips,class,route\na,c,15,30,100,bus,r1 r2")
    assert graph.graph["demand"] == [
        {
            "origin": "a",
            "destination": "c",
            "flow": [[900, 400], [1800, 0]],
            "class": "bus",
            "route": ["r1", "r2"],
        }
    ]
    assert flows(with_table("o,d,start,end,flow\na,c,900,0.5 h,100")) == [("a", "c", [[900, 100], [1800, 0]])]
    assert flows(with_table("o,d,flow (veh/min)\na,c,2")) == [("a", "c", 120)]


def test_rows_without_an_end_last_until_the_next_time(with_table):
    graph = with_table("o,d,time,trips\na,f,0,10\na,f,600,20")
    assert [flow for *_, flow in flows(graph)] == [[[0, 60], [600, 0]], [[600, 120], [1200, 0]]]


def test_clock_times_move_the_start_and_missed_trips_are_noted(with_table):
    graph = with_table("o,d,time_period,trips\na,f,0700_0900,10\n", scenario={"duration": "1 h"})
    assert graph.graph["start"] == 7 * 3600
    assert flows(graph) == [("a", "f", [[25200, 5], [32400, 0]])]
    assert noted(graph, "misses the others")


def test_class_in_another_letter_case(with_table):
    graph = with_table("o,d,flow,class\na,f,1,HGV\na,f,1,Car", scenario={"classes": ["car", "hgv"]})
    assert [row["class"] for row in graph.graph["demand"]] == ["hgv", "car"]


def test_own_column_names(with_table):
    graph = with_table("A,B,total,AM\na,f,9,4", attribute=["origin=A", "destination=B", "flow=AM"])
    assert flows(graph) == [("a", "f", 4)]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_doubtful_decimal_mark_is_asked_about(with_table, cell, point, comma):
    table = f"o;d;flow\na;f;{cell}"
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        with_table(table)
    assert flows(with_table(table, decimal="point"))[0][2] == point
    assert flows(with_table(table, decimal="comma"))[0][2] == comma


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("o,d,trips\na,ff,1", "line 2: the network has no node or zone 'ff'; did you mean 'f'"),
        ("o,d,trips\na,f,-1", "line 2: -1 trips is negative"),
        ("o,d,trips\na,f,many", "line 2: 'many' is not a number"),
        ("o,d,trips\na,f,1,5", "line 2: 4 cells under a header of 3"),
        ("o,d,start,end,trips\na,f,9,3,1", "line 2: it ends at 3 s"),
        ("o,d,AM\na,f,1", "trips=AM_PEAK"),
        ("o,d,trips\n", "holds no trips"),
        ("a,f,1\nb,f,2", "not a trip table"),
    ],
)
def test_bad_table_names_the_line_and_the_cause(with_table, table, message):
    with pytest.raises(InputError, match=message):
        with_table(table)
