"""Serving tables are taken as they are, and hosts with coordinates or without."""

import pandas as pd
import pytest

from pagemig import InputError
from pagemig.readers.sites._read_serve import read_hosts, read_serve

COSTS = pd.DataFrame([[84, 900], [183, 1.5], [0, 328]], ["NA", "007", "c"], ["c", "far"])
PAIRS = COSTS.rename_axis(index="origin", columns="host").stack().rename("ms").reset_index()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        if isinstance(content, pd.DataFrame):
            return content
        (tmp_path / "t").write_text(content)
        return tmp_path / "t"

    return save


@pytest.mark.parametrize(
    "content",
    [
        COSTS,
        PAIRS,
        COSTS.rename_axis("origin").reset_index(),
        COSTS.to_csv(),
        COSTS.to_csv(index_label=False),
        "Write latency\n\n" + COSTS.to_csv(sep=";", decimal=","),
        COSTS.assign(Mean=5).to_csv() + "Total,1,2,3\n",
        COSTS.to_json(orient="index"),
        COSTS.to_string(),
        COSTS.assign(origin=COSTS.index).to_csv(index=False),
        COSTS.assign(Remarks=["checked", "", "new"]).to_csv(),
    ],
    ids=range(11),
)
def test_a_serving_table_is_not_repaired(saved, content):
    table = read_serve(saved(content))
    assert (table.origins, table.hosts) == (["NA", "007", "c"], ["c", "far"])
    assert table.costs.tolist() == COSTS.to_numpy().tolist()


def test_numbered_origins_and_a_single_host(saved):
    assert read_serve(pd.DataFrame([[1, 2], [3, 4], [5, 6]])).origins == ["0", "1", "2"]
    assert read_serve(saved("Costs\n,h\na,1\nb,2\n")).costs.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (",x,y\na,1,2\nb,3\n", "line 3.*'b' at 'y' is missing"),
        (",x,y\na,1,-2\n", "line 2.*negative"),
        (",x,X\na,1,2\n", "host 'x' is listed twice"),
        (PAIRS[1:], "'NA' at 'c' is missing"),
        (pd.concat([PAIRS, PAIRS]), "listed twice"),
        ("name,lat,lon\na,1,2\n", "data.sites"),
        ("a\nb\n", "no serving table"),
    ],
    ids=range(7),
)
def test_a_flaw_is_an_error(saved, content, words):
    with pytest.raises(InputError, match=words):
        read_serve(saved(content))


@pytest.mark.parametrize(
    "content",
    ["New York\nNA\n", "hosts\nNew York\n# off\nNA", "New York, NA", "n,name\n1,New York\n2,NA"],
)
def test_hosts_by_name(saved, content):
    assert read_hosts(saved(content)) == ["New York", "NA"]


def test_hosts_with_coordinates(saved):
    hosts = read_hosts(saved("region,lat,lon\na,1,2\nb,3,4\n"))
    assert (hosts.names, hosts.coordinates.tolist()) == (["a", "b"], [[1, 2], [3, 4]])
