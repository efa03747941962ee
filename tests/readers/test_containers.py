"""Whatever holds a log, it gives the same trace, and what is no log is called by its name."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import uuid
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import commuters, tracks
from pyarrow import parquet

from pagemig import InputError, read_sites, read_trace
from pagemig.readers.formats import _delimited, _records, _workbook
from pagemig.readers.log import _read_trace

LOG = commuters(30, objects=("007", "7", "Zoë"), sites=("NA", "east"))
WRITTEN = LOG.astype({"time": str})
RECORDS = WRITTEN.to_dict("records")
ROWS = [list(WRITTEN.columns), *WRITTEN.to_numpy().tolist()]
CSV = LOG.to_csv(index=False).encode()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        if isinstance(value, pd.Timestamp):
            days = (value - pd.Timestamp("1899-12-30", tz="UTC")) / pd.Timedelta(days=1)
            return f'<c r="{place}" s="1"><v>{days}</v></c>'
        return f'<c r="{place}"><v>{value}</v></c>'

    def sheet(rows):
        cells = (map(cell, (f"{c}{n}" for c in "ABCD"), row) for n, row in enumerate(rows, 1))
        lines = (f'<row r="{n}">{"".join(row)}</row>' for n, row in enumerate(cells, 1))
        return f"<worksheet><sheetData>{''.join(lines)}</sheetData></worksheet>"

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    listing = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    links = "".join(
        f'<Relationship Id="{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>'
        for n in sheets
    )
    root = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    styles = '<cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs>'
    return zipped(
        {
            "_rels/.rels": f"<Relationships>{root}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listing}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": f"<styleSheet>{styles}</styleSheet>",
            **{f"xl/worksheets/{name}.xml": sheet(rows) for name, rows in sheets.items()},
        }
    )


def ruled(row, rule, before="", after=""):
    lines = [row.format(*cells) for cells in ROWS]
    return "\n".join([before, lines[0], rule, *lines[1:], after])


def w3c(separator):
    rows = [separator.join([*row[0][:19].split(), *row[1:]]) + "\n" for row in ROWS[1:]]
    header = "#Software: a server, 1.0\n#Fields: date time cs-tenant s-site\n"
    return header + "".join(rows[:9]) + header + "".join(rows[9:])


FORMS = {
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zstd": pa.compress(CSV[:99], "zstd", True) + pa.compress(CSV[99:], "zstd", True),
    "lz4": pa.compress(CSV, "lz4", True),
    "zip": zipped({"log.csv": CSV, "__MACOSX/._log.csv": b"\0\5", "README.txt": "Hello"}),
    "zip of several": zipped(
        {"p10.parquet": LOG[9:].to_parquet(), "p9.gz": gzip.compress(LOG[:9].to_csv().encode())}
    ),
    "xlsx": workbook(about=[["An export"]], log=[ROWS[0], *LOG.to_numpy().tolist()]),
    "json array": json.dumps(RECORDS),
    "indented json": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "under a key": json.dumps({"count": 30, "errors": [{"n": 1}], "result": {"rows": RECORDS}}),
    "one long line": json.dumps({"Records": RECORDS, "padding": "x" * 2**21}),
    "concatenated": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "run together": "".join(map(json.dumps, RECORDS)),
    "an envelope a line": "\n".join(
        json.dumps({"Records": RECORDS[i : i + 10]}) for i in (0, 10, 20)
    ),
    "grouped by object": json.dumps(
        [
            {"tenant": name, "requests": rows.drop(columns="object").to_dict("records")}
            for name, rows in WRITTEN.groupby("object")
        ]
    ),
    "lists inside records": "\n".join(
        json.dumps(r | {"hops": [{"time": 1, "node": "x"}] * 3}) for r in RECORDS
    ),
    "json in a message": json.dumps({"events": [{"message": json.dumps(r)} for r in RECORDS]}),
    "names and rows": json.dumps(
        {"meta": [{"name": n} for n in ROWS[0]], "data": ROWS[1:], "rows": 30}
    ),
    "column by column": WRITTEN.to_json(),
    "w3c with tabs": w3c("\t"),
    "w3c with spaces": w3c(" "),
    "psql": ruled(" {:25} | {:6} | {}", "-" * 27 + "+--------+-----", after="(30 rows)\n"),
    "mysql": ruled(
        "| {} | {} | {} |", "+---+---+", "+---+---+", "+---+---+\n30 rows in set (0 sec)"
    ),
    "boxes": ruled("│ {} │ {} │ {} │", "├───┼───┤", "┌───┬───┐", "└───┴───┘"),
    "markdown": ruled("| {} | `{}` | {} |", "|:--|--:|:-:|"),
    "fixed widths": ruled("{:25} {:6} {}", "-" * 25 + " ------ ----", after="(30 rows affected)"),
    "spaces": "\n".join(" ".join([row[0].replace(" ", "T"), *row[1:]]) for row in ROWS),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def assert_same(trace, frame=LOG):
    assert trace.to_frame().to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize("form", FORMS)
def test_each_container(saved, form):
    assert_same(read_trace(saved(FORMS[form])))


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_container_is_read_or_refused_in_one_line(saved, form):
    content, rng = (
        np.frombuffer(saved(FORMS[form]).read_bytes()[:9000], np.uint8),
        np.random.default_rng(0),
    )
    for _ in range(4):
        damaged = content.copy()
        damaged[rng.integers(len(content), size=2)] = rng.choice(list(b'\0\n",[{}9'), 2)
        try:
            outcome = repr(
                read_trace(saved(damaged[: rng.choice([10**6, len(content) // 2])].tobytes()))
            )
        except InputError as error:
            outcome = str(error)
        assert "\n" not in outcome


def test_folders_named_by_keys_are_columns(saved, tmp_path):
    for name, rows in LOG.groupby("object"):
        folder = f"t/tenant={name.replace('ë', '%C3%AB')}/day=2024-03-13"
        saved(rows.drop(columns="object").to_parquet(index=False), f"{folder}/part-1.parquet")
        saved(rows[:0].drop(columns="object").to_parquet(index=False), f"{folder}/part-0.parquet")
        saved(b"crc", f"{folder}/.part-0.parquet.crc")
    saved(b"", "t/_SUCCESS")
    for path in ("t", "t/*", "t/*/*/part*.parquet"):
        assert_same(read_trace(tmp_path / path))


def test_ids_keep_their_form(tmp_path):
    ids, big = [uuid.UUID(int=i) for i in (65, 2**127)], [2**53 + 1, 7]
    raw = pa.array([one.bytes for one in ids], pa.binary(16))
    for column, expected in [
        (raw, ids),
        (raw.cast(pa.uuid()), ids),
        (pa.array(big), big),
        (pa.array([12345678901234.0, 7.0]), [12345678901234, 7]),
    ]:
        parquet.write_table(pa.table({"tenant": column, "site": ["a", "b"]}), tmp_path / "p")
        assert read_trace(tmp_path / "p").objects.names == list(map(str, expected))


@pytest.mark.parametrize(
    "frame",
    [
        LOG,
        tracks(30).astype({"lat": "float32"}),
        LOG.set_index("time"),
        LOG.set_index(["object", "time"]),
        LOG.set_index("time").rename_axis(None),
        LOG.assign(time=LOG["time"].dt.tz_convert("Asia/Kolkata"), requests=0.1),
        LOG.assign(time=LOG["time"].dt.tz_localize(None), site=LOG["site"].astype("category")),
        LOG.assign(time=LOG["time"].astype("int64"), object=[1, "b", 2.5] * 10),
        LOG.assign(n=1.5).pivot_table("n", pd.Grouper(key="time", freq="5min"), "site", "sum"),
    ],
    ids=range(9),
)
def test_a_dataframe_is_read_as_its_csv(saved, frame):
    path = saved(frame.to_csv(index=not isinstance(frame.index, pd.RangeIndex)))
    from_frame, from_file = read_trace(frame), read_trace(path)
    assert_same(from_frame, from_file.to_frame())
    assert from_frame.columns == from_file.columns
    assert (from_frame.notes, from_frame.period) == (from_file.notes, from_file.period)


def test_a_dataframes_gap_names_its_row():
    with pytest.raises(InputError, match="the DataFrame, row 2: 'site' is empty"):
        read_trace(pd.DataFrame({"site": ["a", None], "user": ["x", "y"]}))


def test_blocks_end_between_rows_and_lines_keep_their_numbers(saved, monkeypatch):
    blocks = _delimited.DelimitedFile._blocks
    monkeypatch.setattr(
        _delimited.DelimitedFile, "_blocks", lambda s, n, size=70: blocks(s, n, size)
    )
    content = LOG.assign(remark=["a\nb", "c", "d"] * 10).to_csv(index=False)
    assert_same(read_trace(saved(content)))
    with pytest.raises(InputError, match="line 42: 'site' is empty"):
        read_trace(saved(content + "2024-04-01,7,,e\n"))
    dates = "time,site\n" + "01/02/2024,a\n" * 20 + "13/02/2024,b\n"
    assert set(read_trace(saved(dates)).to_frame()["time"].dt.month) == {2}


def tarred():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<?xml version="1.0"?>\n<gpx version="1.1">\n<trk>\n</trk></gpx>', "a GPX track"),
        ("<!DOCTYPE html>\n<html>\n<body>Sign in, please</body></html>", "a web page"),
        ("<log><site>a</site></log>", "XML"),
        ('10.0.0.1 - - [17/May/2015:10:05:03 +0000] "GET / HTTP/1.1" 200 7\n' * 3, "access log"),
        ("May 17 10:05:03 box cron: started\n" * 3, "text with times"),
        ("level=info site=a\nlevel=info site=b\n", "key=value"),
        ('# TYPE up gauge\nup{job="a"} 1\n', "one scrape"),
        ("kind: Pod\nspec:\n  name: a\n", "settings"),
        (
            "This folder holds the logs that we took in May.\nAsk the team before you use one.",
            "prose",
        ),
        (b"%PDF-1.7\nstream", "document"),
        ("\n".join(f"id{i}x" for i in range(30)), "a list of sites or of ids"),
        ("2024-03-01 10:00,eu-west-1\n2024-03-01 10:07,us-east-1\n", "add a header row"),
        (FORMS["xlsx"].replace(b"\0\0\x08\0", b"\0\0\x63\0"), "no workbook"),
        (tarred(), "tar archive"),
        (FORMS["zstd"][:-9], "cut-off zstd"),
        (FORMS["json array"][:-9], "not valid JSON"),
        ('{"status": "error", "errorType": "bad_data", "error": "no such step"}', "no such step"),
        (workbook(may=ROWS, june=ROWS), "same header"),
        (w3c(" ") + "#Fields: date time s-site cs-tenant\n", "changes its #Fields"),
    ],
    ids=range(19),
)
def test_what_is_no_log_is_called_by_its_name(saved, content, words):
    with pytest.raises(InputError, match=words):
        read_trace(saved(content))


@pytest.mark.parametrize("form", ["bzip2", "zstd", "zip", "xlsx", "json array"])
def test_the_size_limit_holds_in_every_container(saved, monkeypatch, form):
    monkeypatch.setattr(_read_trace, "MAX_UNPACKED_BYTES", 500)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_trace(saved(FORMS[form]))
    assert read_trace(saved(FORMS[form]), period="1h").counts.sum() == 30


@pytest.mark.parametrize(("module", "form"), [(_workbook, "xlsx"), (_records, "one long line")])
def test_what_is_held_whole_is_limited_even_with_a_period(saved, monkeypatch, module, form):
    monkeypatch.setattr(module, "MAX_TABLE_BYTES", 3000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_trace(saved(FORMS[form]), period="1h")


def test_a_site_table_in_a_workbook(saved):
    sites = read_sites(saved(workbook(rtt=[["node", 1, 2], [1, 0, 2.5], [2, 2.5, 0]])))
    assert (sites.names, sites.diameter) == (["1", "2"], 2.5)
