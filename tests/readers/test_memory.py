"""Memory traces: addresses, CPUs, NUMA nodes, and the output of perf script."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pagemig
from pagemig import InputError, read_trace
from pagemig.policies import FirstTouch, Stay

# From `perf script -F comm,pid,tid,time,cpu,addr`: page faults of a shell that forks twice.
RECORDED = Path(__file__).with_name("perf_script.txt")
NUMACTL = """\
available: 3 nodes (0-2)
node 0 cpus: 0 1
node 0 size: 0 MB
node 1 cpus: 2 3
node 1 size: 9000 MB
node 2 cpus: 4 5
node 2 size: 9000 MB
node distances:
node   0   1   2
  0:  10  12  21
  1:  12  10  21
  2:  21  21  10
"""


def written(tmp_path, text, name="trace.txt"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def accesses(n=2400):
    cpus = np.repeat(np.resize([0, 4, 3, 5, 1, 4], n // 60), 60)
    addresses = 0x7F0000000000 + np.arange(n) % 2 * 4096 + np.arange(n) % 64 * 64
    return pd.DataFrame({"cpu": cpus, "addr": addresses})


def test_a_real_recording():
    fields = [line.split()[-4:] for line in RECORDED.read_text().splitlines()]
    frame = read_trace(RECORDED).to_frame()
    pages = [f"{ids.split('/')[0]}/0x{address[:-3]}000" for ids, _, _, address in fields]
    assert list(frame["object"]) == pages
    assert list(frame["site"]) == [str(int(cpu[1:-1])) for _, cpu, _, _ in fields]
    assert len({page.split("/")[1] for page in pages}) < len(set(pages))  # forks share addresses
    assert frame["time"].is_monotonic_increasing


@pytest.mark.parametrize(
    "line",
    [
        "[003] {:>16}",
        "[003]  2954.514025: {:>16}",
        "  Web Content [2]  7434 [003]  2954.514025: {:>16}",
        "            sort [003]  2954.514025:          1 page-faults: {:>16}",
    ],
)
def test_the_layouts_of_perf_script(tmp_path, line):
    lines = [line.format(address) for address in ("7f121d456000", "7f121d456ff8", "12345000")]
    frame = read_trace(written(tmp_path, "\r\n".join(["# header", *lines]))).to_frame()
    assert list(frame["object"]) == ["0x7f121d456000"] * 2 + ["0x12345000"]
    assert set(frame["site"]) == {"3"}


@pytest.mark.parametrize(
    "line",
    [
        " 6260.593317:     7f51e33d8000",
        "    7f51e33d8000",
        "            sort 25875/25875 [001]  6260.593317: ",
        "[001]                0",
        "  sort 25875 [001]  6260.59331:  1 page-faults:  ffffffff81d0c35b copy+0x7b ([kernel])",
        "PERFILE2",
    ],
)
def test_output_without_an_address_or_a_cpu_gets_the_command(tmp_path, line):
    with pytest.raises(InputError, match="perf script -F comm,pid,tid,time,cpu,addr"):
        read_trace(written(tmp_path, f"{line}\n" * 30))


@pytest.mark.parametrize("form", [hex, "{:X}".format, str, int])
def test_addresses_become_pages(form):
    table = accesses(240).assign(addr=lambda table: table["addr"].map(form))
    assert read_trace(table).objects.names == ["0x7f0000000000", "0x7f0000001000"]
    assert len(read_trace(table, page_size="2MiB").objects.names) == 1
    renamed = table.rename(columns={"cpu": "p", "addr": "where"})
    trace = read_trace(renamed, columns={"cpu": "p", "address": "where"}, page_size=64)
    assert (len(trace.objects.names), trace.is_memory) == (64, True)


def test_what_is_no_address_is_a_bad_row():
    table = accesses(240).astype(str)
    table.loc[9, "addr"] = "7f00zz"
    with pytest.raises(InputError, match="row 10"):
        read_trace(table)


def test_cpus_become_nodes_and_no_page_lies_on_one_without_memory(tmp_path):
    table = accesses()
    result = pagemig.evaluate(table, sites=written(tmp_path, NUMACTL), D=4, model="none")
    decisions, test = result.decisions, table[-720:]
    assert list(decisions["request"]) == list((test["cpu"] // 2).astype(str))
    assert set(decisions["hedge"]) == {"1", "2"}
    assert set(decisions["first_touch"]) == {"1"}
    memory = result.summary["answer"]["memory"]["hedge"]
    assert memory["remote_share"] == (decisions["hedge"] != decisions["request"]).mean()
    assert memory["moves_per_million"] == pytest.approx(result.rolling["moves"]["hedge"] / 720e-6)
    answer = json.dumps(result.summary["answer"]["sentences"])
    assert "nothing here moves a real page" in answer
    assert not {"object", "request", "day"} & set(answer.split())


def test_cpus_are_never_taken_for_nodes(tmp_path):
    matrix = written(tmp_path, NUMACTL.partition("distances:\n")[2], "matrix.txt")
    low = accesses().assign(cpu=lambda table: table["cpu"] % 3)
    with pytest.raises(InputError, match="whole output of numactl"):
        pagemig.train(low, sites=matrix, model="none")
    with pytest.raises(InputError, match="has the CPUs '9'"):
        pagemig.train(accesses().replace({4: 9}), sites=written(tmp_path, NUMACTL), model="none")
    model = pagemig.train(accesses(), sites=tmp_path / "trace.txt", model="none")
    with pytest.raises(InputError, match=r"data\.sites again"):
        pagemig.evaluate(low, model=model)


def test_first_touch_stays_at_the_first_request_and_a_users_own_replaces_it():
    sites = pagemig.Sites(1 - np.eye(3))
    assert list(pagemig.simulate(FirstTouch(), sites, [2, 0, 1, 1], D=2).positions) == [2] * 4
    result = pagemig.evaluate(accesses(), D=4, model="none", policies={"first_touch": Stay()})
    assert result.rolling["cost"]["first_touch"] == result.rolling["cost"]["stay"]


def test_a_title_with_a_number_in_brackets_is_not_from_perf(tmp_path):
    path = written(tmp_path, "Traffic [2025] by hour\n\ntenant,region\na,x\na,y\na,x\n")
    assert read_trace(path).sites.names == ["x", "y"]


def test_naming_the_cpus_as_the_sites_still_gives_pages():
    trace = read_trace(accesses(240), columns={"site": "cpu"})
    assert (len(trace.objects.names), trace.from_cpus) == (2, True)
