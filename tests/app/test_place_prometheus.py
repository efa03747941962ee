"""`pagemig place` beside a real Prometheus, which is killed and comes back."""

import json
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

import pandas as pd
import pytest
import requests
from helpers import pagemig_command
from placing import until

import pagemig
from pagemig.core._durations import HOUR
from pagemig.readers.prometheus._read_prometheus import counts_at
from pagemig.readers.prometheus._server import Server

SECRET = "t0ps3cret"


def sends(region, count):
    return f'label_replace(vector({count}), "region", "{region}", "", "")'


def is_ready(address):
    with suppress(OSError):
        return requests.get(f"http://{address}/-/ready", timeout=5).ok
    return False


# The server makes the counts from its clock. A sample stands for the half second before it, so
# east is busy in the even seconds and west in the odd ones.
TURNS = [sends("east", "50 * ((time() - 0.25) % 2 < bool 1)")]
TURNS += [sends("west", "50 * ((time() - 0.25) % 2 > bool 1)")]


@pytest.mark.skipif(not shutil.which("prometheus"), reason="no prometheus on PATH")
def test_it_follows_the_counts_and_holds_still_while_the_server_is_down(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PAGEMIG_PROMETHEUS_TOKEN", SECRET)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (tmp_path / "prometheus.yml").write_text("")

    def spawn(words, **options):
        process = stack.enter_context(subprocess.Popen(words, text=True, **options))
        stack.callback(process.kill)
        return process

    def serve():
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        words = ["prometheus", *flags, f"--web.listen-address={address}"]
        server = spawn(words, stderr=subprocess.DEVNULL)
        for _ in range(1200):
            if is_ready(address):
                return server
            time.sleep(0.05)
        pytest.fail("Prometheus did not start")

    def next_move():
        move = json.loads(placer.stdout.readline())
        second = pd.Timestamp(move["time"]).timestamp()
        assert move["site"] == ["east", "west"][int(second) % 2]  # ahead of the traffic
        return second

    def hear(words):
        while words not in said[-1]:
            said.append(placer.stderr.readline())
            assert said[-1], said

    with ExitStack() as stack:
        server, said = serve(), [""]
        source = {"url": address, "query": " or ".join(TURNS), "start": "-2min"}
        settings = {"period": "500ms", "season": "2s", "data": {"prometheus": source}}
        pagemig.train(model="none", D=5, **settings).save("model")
        query = " or ".join([*TURNS, sends("nowhere", 1)])
        command = pagemig_command(
            *("place", "model_path=model", "state=state", "policy=timetable"),
            *(f"data.prometheus.url={address}", f"data.prometheus.query={query}"),
            'on_move=sh -c "echo {site}$PAGEMIG_PROMETHEUS_TOKEN > where"',
        )
        placer = spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        hear("requests from 'nowhere' are not counted")
        hear("learned from 16 periods of history")
        next_move()
        server.kill()
        hear("nothing moves until the metrics are back")
        down, where = time.time(), (tmp_path / "where").stat().st_mtime_ns
        time.sleep(1.5)  # in which the timetable would have moved it
        assert (tmp_path / "where").stat().st_mtime_ns == where
        serve()
        hear("has counts again")
        while (second := next_move()) < down:
            pass
        assert second > down + 1  # the moves of the periods that were missed are not made up
        placer.send_signal(signal.SIGTERM)
        assert placer.wait(60) == 0
    site = (tmp_path / "where").read_text().strip()
    assert pagemig.Placer.restore("state").positions == {"object": site}
    assert SECRET.encode() not in (tmp_path / "state").read_bytes() + "".join(said).encode()


@pytest.mark.skipif(not shutil.which("prometheus"), reason="no prometheus on PATH")
def test_a_label_tells_reads_from_writes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (tmp_path / "prometheus.yml").write_text("")
    cells = [("east", "GET", 90), ("west", "PUT", 7), ("north", "GET", 1)]
    series = (f'label_replace({sends(site, n)}, "method", "{op}", "", "")' for site, op, n in cells)
    source = {"url": address, "query": " or ".join(series), "start": "-5d"}
    words = ["prometheus", f"--web.listen-address={address}"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        try:
            until(lambda: is_ready(address))
            model = pagemig.train(model="none", replicas=2, data={"prometheus": source})
            asked = Server(address, source["query"], HOUR)
            counts = counts_at(asked, time.time_ns(), columns=model.provenance.trained_on.columns)
        finally:
            server.kill()
    assert counts == {"object": {(site, op): n for site, op, n in cells}}
    assert pagemig.Placer.load(model).observe_counts(counts["object"]).site == "west;east"
