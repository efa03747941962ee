"""Each kind of site table, saved in each ordinary way, gives the same metric."""

import gzip
import json

import naive
import numpy as np
import pandas as pd
import pytest
from helpers import seeds
from hypothesis import given, settings

from pagemig import InputError, read_sites

NAMES = ["NA", "007", "Zürich", "west"]
MARKS = np.array([0, 1.5, 4, 10.25])
DISTANCES = np.abs(MARKS[:, None] - MARKS)
PLACES = [(47.4, 8.5), (-33.9, 151.2), (64.1, -179.9), (64.1, 179.9)]
TABLES = {
    "matrix": (pd.DataFrame(DISTANCES, NAMES, NAMES).reset_index(names="site"), DISTANCES),
    "links": (
        pd.DataFrame({"source": NAMES[:3], "target": NAMES[1:], "km": np.diff(MARKS)}),
        DISTANCES,
    ),
    "coordinates": (
        pd.DataFrame(PLACES, NAMES, ["lat", "lon"]).reset_index(names="name"),
        np.array([[naive.haversine(a, b) for b in PLACES] for a in PLACES]),
    ),
}
NUMA = """available: 3 nodes (0-2)
node 0 cpus: 0 1
node distances:
node   0   1   2
  0:  10  12  32
  1:  12  10  32
  2:  32  32  10
"""
AS_TEXT = {
    "clean": lambda t: t,
    "gzip": lambda t: gzip.compress(t.encode()),
    "utf-8 mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "windows-1252": lambda t: t.encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "title": lambda t: "Measured in May\n\n" + t,
    "blank rows": lambda t: t.replace("\n", "\n\n"),
    "no last line end": lambda t: t.rstrip(),
}
AS_TABLE = {
    "tsv": lambda t: t.replace(",", "\t"),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "stray spaces": lambda t: t.replace(",", " , "),
    "separator at each end": lambda t: t.replace("\n", ",\n"),
    "quoted": lambda t: "".join('"' + line.replace(",", '","') + '"\n' for line in t.splitlines()),
    "rows reversed": lambda t: "\n".join([t.splitlines()[0], *t.splitlines()[:0:-1]]),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sites(tmp_path / "t")

    return write_and_read


def among(sites, names):
    order = [sites.names.index(name) for name in names]
    return sites.distances[np.ix_(order, order)]


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", AS_TEXT | AS_TABLE)
def test_each_way_of_saving(read, kind, form):
    frame, expected = TABLES[kind]
    sites = read((AS_TEXT | AS_TABLE)[form](frame.to_csv(index=False, lineterminator="\n")))
    assert among(sites, NAMES) == pytest.approx(expected)


@pytest.mark.parametrize("form", AS_TEXT)
def test_numa_distances_lose_the_local_cost(read, form):
    assert read(AS_TEXT[form](NUMA)).distances.tolist() == [[0, 2, 22], [2, 0, 22], [22, 22, 0]]


@pytest.mark.parametrize(
    ("content", "a_to_c", "words"),
    [
        (",a,b,c\na,0.3,1,2\nb,1,,1\nc,2,1,0.2", 2, "set to 0 at 2 sites"),
        (",a,b,c\na,0,2,1\nb,2,0,2\nc,3,2,0", 2, "by direction, by up to 2"),
        (",a,b,c\na,0,1,\nb,1,0,2\nc,-,2,0", 3, "shortest"),
        (",a,b,c\na,0,1,4\nb,1,0,1\nc,4,1,0", 2, "50.0% at most"),
        (",c,a,b\na,2,0,1\nb,1,1,0\nc,0,2,1", 2, "different orders"),
        (",a,b,c\na,0,1,2\nb,1,0,1", 2, "only a row or only a column"),
        (",a,b,c\na,0,1,2\nb,1,0,1\nc,2,1,0\nMin,0,0,0", 2, "'Min': not taken for a site"),
        (",a,b,c,Total\na,0,1,2,3\nb,1,0,1,2\nc,2,1,0,3\nTotal,3,2,3,8", 2, "'Total': not"),
        (",a,b,c,Remarks\na,0,1,2,checked\nb,1,0,1,\nc,2,1,0,new", 2, "'Remarks': not"),
        ("Details,,Values\nsource,target,km\na,b,1\nb,c,1", 2, "header is line 2"),
    ],
)
def test_a_measured_table_is_repaired_and_says_how(read, content, a_to_c, words):
    sites = read(content)
    assert among(sites, "ac")[0, 1] == a_to_c
    assert words in " ".join(sites.notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (",a,b\na,0,-1\nb,-1,0", "'a'.*'b'"),
        ("source,target,km\na,b,1\nc,d,1", "no path.*'a'.*'c'|'a'.*'c'.*no path"),
        (",a,b\na,0,fast\nb,1,0", "line 2.*'fast'"),
        ("name,lat,lon\na,95,0\nb,0,0", "line 2.*'a'"),
        ("name,lat,lon\na,1,0\na,0,0", "twice"),
        ("from,to,km,ms\na,b,1,2", "could each be"),
        ("time,site\n2024-01-01,a", "no site table"),
        (NUMA[:-20], "cut off"),
    ],
)
def test_what_cannot_be_repaired_is_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@given(seeds)
@settings(max_examples=60)
def test_any_measurements_become_their_shortest_paths(tmp_path_factory, rng):
    k = rng.integers(3, 8)
    measured, names = rng.uniform(1, 50, (k, k)).round(2), [f"s{i}" for i in range(k)]
    measured[1:][rng.random((k - 1, k)) < 0.3] = np.nan
    path = tmp_path_factory.mktemp("sites") / "table.csv"
    pd.DataFrame(measured, names, names).iloc[rng.permutation(k), rng.permutation(k)].to_csv(path)
    there, back = (
        np.where(np.isnan(measured), measured.T, measured),
        np.where(np.isnan(measured.T), measured, measured.T),
    )
    expected = np.nan_to_num((there + back) / 2, nan=np.inf)
    np.fill_diagonal(expected, 0)
    for v in range(k):
        expected = np.minimum(expected, expected[:, [v]] + expected[[v]])
    given_ = ((there + back) / 2)[np.triu_indices(k, 1)]
    halved = expected[np.triu_indices(k, 1)] < given_ / 2
    if 3 * halved.sum() > np.isfinite(given_).sum():
        with pytest.raises(InputError, match="more than halve"):
            read_sites(path)
    else:
        assert among(read_sites(path), names) == pytest.approx(expected)


LINE = pd.DataFrame(DISTANCES, NAMES, NAMES)
PAIRS = (
    LINE.rename_axis(index="from_region", columns="to_region").stack().rename("avg").reset_index()
)
PINGS = PAIRS.assign(at="2024-05-01 10:00:00", min=PAIRS["avg"] / 2, max=99, mdev=0.1)


def drawn(frame):
    rows = [["", *frame.columns], ["---"] * 5, *([f"**{n}**", *r] for n, r in frame.iterrows())]
    return "# Latency\n\n" + "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)


CONTAINERS = {
    "markdown": drawn(LINE) + "\nMeasured in May, by ops, with ping, in ms, twice.",
    "parquet": LINE.to_parquet(),
    "nested json": LINE.to_json(),
    "json under a key": json.dumps({"meta": {"unit": "ms"}, "data": LINE.to_dict()}),
    "json beside names": LINE.to_json(orient="split"),
    "json of statistics": json.dumps(
        {a: {b: {"p50": v, "p99": 70} for b, v in row.items()} for a, row in LINE.items()}
    ),
    "json groups": json.dumps(
        [
            {"region": a, "averages": [{"regionTo": b, "average": v} for b, v in row.items()]}
            for a, row in LINE.items()
        ]
    ),
    "json records": json.dumps({"links": PAIRS.to_dict("records")}),
    "pings": PINGS.to_csv(index=False),
    "pings, repeated and failed": pd.concat(
        [PINGS, PINGS.assign(avg=0.01), PINGS.assign(avg=900), PINGS.assign(avg=None)]
    ).to_csv(index=False),
    "links with units and a sum": "a,b,km\n,,km\nNA,007,1.5\n007,Zürich,2.5\nwest,Zürich,6.25\n"
    "Total,,10.25",
    "matrix with units": LINE.to_csv().replace("\n", "\n,ms,ms,ms,ms\n", 1),
    "a footnote": LINE.to_csv() + "Measured in May\n",
    "a column of zeros": LINE.assign(new=0).to_csv(),
    "a row and a column of zeros": LINE.assign(new=0).T.assign(new=0).to_csv(),
    "zeros one way": LINE.assign(west=0).to_csv(),
    "a stray zero": LINE.replace(10.25, 0).to_csv(),
}


@pytest.mark.parametrize("form", CONTAINERS)
def test_each_container_and_flaw(read, form):
    sites = read(CONTAINERS[form])
    assert sorted(sites.names) == sorted(NAMES)
    assert among(sites, NAMES) == pytest.approx(DISTANCES)


def test_dataframes():
    for frame in (LINE, LINE.rename_axis("site").reset_index(), PAIRS, LINE.stack().to_frame("ms")):
        assert among(read_sites(frame), NAMES) == pytest.approx(DISTANCES)
    assert read_sites(pd.DataFrame(DISTANCES)).distances == pytest.approx(DISTANCES)
    assert read_sites(pd.DataFrame(PLACES, NAMES, ["lat", "lon"])).names == NAMES


def test_an_unmeasured_site_is_named_and_sites_in_one_place_stay(read):
    assert "'new': left out" in " ".join(read(CONTAINERS["a column of zeros"]).notes)
    assert read(",a,b,c\na,0,0,9\nb,0,0,9\nc,9,9,0").distances[0].tolist() == [0, 0, 9]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LINE.assign(new=0.1).to_csv(), "more than halve.*through 'new'"),
        (LINE.rename(index={"west": "wets"}).to_csv(), "line 5.*'wets'.*'west'.*spell"),
        ((LINE * 0).to_csv(), "every distance is 0"),
    ],
)
def test_a_repair_that_would_change_much_is_refused(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "10 12 32\n12 10 32\n32 32 10\n",
        NUMA.partition("distances:\n")[2],
        "node0/distance:10 12 32\nnode2/distance:32 32 10\nnode1/distance:12 10 32\n",
    ],
)
def test_numa_distances_are_the_same_from_any_tool(read, content):
    assert read(content).distances.tolist() == read(NUMA).distances.tolist()


def test_names_come_from_a_column_that_tells_the_sites_apart(read):
    table = "id,name,location,lat,lon\n,,,deg,deg\n1,a,Perth,56,-3\n2,b,Perth,-32,116\nMean,,,12,56"
    assert read(table).names == ["a", "b"]
    point = {"geometry": {"type": "Point", "coordinates": [2, 1]}, "properties": {"name": "a"}}
    located = read(json.dumps({"features": [point]}))
    assert (located.names, located.coordinates.tolist()) == (["a"], [[1, 2]])
    assert read('{"a": {"lat": 1, "lon": 2}, "b": {"lat": 3, "lon": 4}}').names == ["a", "b"]
