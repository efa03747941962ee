"""The examples work against the real programs that they are for."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module
from itertools import count

import pytest
import yaml
from helpers import ROOT
from placing import free_port, hear, scrape, send, until

import pagemig
from pagemig import Placer

PRODUCTION = ROOT / "examples/production"


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{' and '.join(missing)} is not installed")


def test_the_papers_example(monkeypatch, tmp_path, capsys):
    """It runs as it is, but for a shorter training."""
    train, short = pagemig.train, {"name": "lstm", "hidden": 16, "epochs": 2, "updates": 60}
    monkeypatch.setattr(pagemig, "train", lambda **settings: train(**settings | {"model": short}))
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/paper.py"))
    episode, curve = names["episode"], names["curve"]
    assert f"Follow: {episode['follow'] / episode['opt']:.3f}" in capsys.readouterr().out
    assert curve["robust_budget"].iloc[0] < 1.03 < curve["robust_budget"].iloc[-1]
    assert (tmp_path / "q_vs_ratio.png").read_bytes().startswith(b"\x89PNG")


@needs("promtool")
def test_promtool_accepts_the_alerts_and_their_metrics_exist():
    from pagemig.live.service._measures import METRICS

    subprocess.run(["promtool", "check", "rules", PRODUCTION / "alerts.yml"], check=True)
    used = set(re.findall(r"pagemig_(\w+)", (PRODUCTION / "alerts.yml").read_text()))
    assert used <= METRICS.keys()
    manual = (ROOT / "docs/production.md").read_text()
    assert [name for name in METRICS if f"`{name}`" not in manual] == []


@needs("systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = (PRODUCTION / "pagemig.service").read_text().replace("/opt/pagemig/.venv", sys.prefix)
    (tmp_path / "pagemig.service").write_text(unit)
    command = ["systemd-analyze", "verify", tmp_path / "pagemig.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "pagemig.service" in done.stderr) == (0, False), done.stderr
    timeout = yaml.safe_load((PRODUCTION / "place.yaml").read_text())["command_timeout"]
    assert int(re.search(r"TimeoutStopSec=(\d+)", unit)[1]) >= 2 * timeout + 30


def test_place_takes_the_file_of_settings(cli):
    said = cli(
        "place",
        f"config={PRODUCTION / 'place.yaml'}",
        "on_move=null",
        "locate=null",
        "state=null",
        fails=True,
    )
    assert "counts-lstm-D500" in said.err


@needs("etcd", "openssl")
def test_the_etcd_command_takes_certificates_and_tells_the_real_error(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /O=test"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    url, peer = f"https://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
    settings = {
        "name": "one",
        "data-dir": tmp_path / "data",
        "listen-client-urls": url,
        "advertise-client-urls": url,
        "listen-peer-urls": peer,
        "initial-advertise-peer-urls": peer,
        "initial-cluster": f"one={peer}",
        "cert-file": certificate,
        "key-file": key,
        "trusted-ca-file": certificate,
        "client-cert-auth": "true",
    }

    def leader(**variables):
        command = [sys.executable, ROOT / "examples/etcd/leader.py", f"one={url}/"]
        named = {f"ETCDCTL_{name}": str(value) for name, value in variables.items()}
        return subprocess.run(command, env=os.environ | named, capture_output=True, text=True)

    flags = (f"--{name}={value}" for name, value in settings.items())
    with subprocess.Popen(["etcd", *flags], stderr=subprocess.DEVNULL) as server:
        try:
            until(lambda: leader(CACERT=certificate, CERT=certificate, KEY=key).stdout == "one\n")
            assert "CERTIFICATE_VERIFY_FAILED" in leader().stderr
        finally:
            server.kill()


@needs("etcd")
def test_the_etcd_command_says_how_to_turn_the_gateway_on(tmp_path):
    url, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    settings = {"data-dir": str(tmp_path / "data"), "enable-grpc-gateway": False}
    settings |= {"listen-client-urls": url, "advertise-client-urls": url, "listen-peer-urls": peer}
    (tmp_path / "etcd.yml").write_text(yaml.safe_dump(settings))
    post = runpy.run_path(str(ROOT / "examples/etcd/leader.py"))["post"]

    def refusal():
        with pytest.raises(OSError, match=url) as error:
            post(url, "maintenance/status", {}, {})
        return str(error.value)

    command = ["etcd", f"--config-file={tmp_path / 'etcd.yml'}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            until(lambda: "enable-grpc-gateway: true" in refusal())
        finally:
            server.kill()


@pytest.fixture
def nats(tmp_path, monkeypatch):
    """The example's modules `run` and `cluster`."""
    monkeypatch.syspath_prepend(ROOT / "examples/nats")
    for name in ("run", "leader"):  # etcd's example has the same names
        monkeypatch.delitem(sys.modules, name, raising=False)
    # Each move starts a process, which would spend half its time importing this for websockets.
    (tmp_path / "aiohttp.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return import_module("run"), import_module("cluster")


def metrics_of(process):
    return re.search(r"http://[\d.:]+", hear(process, "serving"))[0]


def feed(process, metrics, lines):
    """Send one period's counts, and wait until `place` has acted on them."""
    decided = scrape(metrics)["periods_total"]
    send(process, lines)

    def is_done():
        now = scrape(metrics)
        return now["periods_total"] > decided and not now["moves_waiting"] + now["moves_running"]

    until(is_done)


def test_a_careful_rollout_on_nats_moves_nothing_that_it_should_not(nats, tmp_path, cli):
    run, servers = nats
    streams, hours = [f"s{number}" for number in range(14)], count(run.HISTORY)
    limits, ten = run.prepare(tmp_path, streams, "none"), streams[:10]

    def next_hours(number):
        return "".join(run.as_lines(run.traffic(streams, next(hours), 1)) for _ in range(number))

    def moved_in_two_hours():
        before = servers.leaders(urls, streams)
        feed(process, metrics, next_hours(1))
        feed(process, metrics, next_hours(1))
        after = servers.leaders(urls, streams)
        return {name for name in streams if after[name] != before[name]}

    with servers.cluster(tmp_path, streams) as urls:
        first = servers.leaders(urls, streams)
        planned = cli("plan", "model_path=model", "warm=history.csv").out.splitlines()[1:]
        assert 0 < max(Counter(line[:20] for line in planned).values()) <= limits["max_moves"]
        with run.placing(tmp_path, urls, (), "on_move=null", "shadow=true") as process:
            imagined, said = process.communicate(next_hours(12))
        assert re.search(r"real positions \(-\d\d\.\d%\)$", said)
        assert (bool(imagined), servers.leaders(urls, streams)) == (True, first)

        (tmp_path / "managed").write_text("\n".join(ten))
        with run.placing(tmp_path, urls, (), "manage_file=managed", "pause_file=pause") as process:
            metrics = metrics_of(process)
            assert set() < moved_in_two_hours() <= set(ten)

            (tmp_path / "pause").touch()
            (tmp_path / "managed").write_text("\n".join(streams))
            until(lambda: scrape(metrics)["paused"] and scrape(metrics)["objects_managed"] == 14)
            assert moved_in_two_hours() == set()
            assert "paused" in cli("plan", "state=state").err

            (tmp_path / "pause").unlink()
            until(lambda: not scrape(metrics)["paused"])
            assert moved_in_two_hours() - set(ten)


def test_nats_leaders_follow_the_traffic_within_the_limits(nats, tmp_path):
    run, servers = nats
    SERVERS, cluster, leaders = servers.SERVERS, servers.cluster, servers.leaders
    streams, hour = [f"s{number}" for number in range(12)], run.HISTORY
    limits = run.prepare(tmp_path, streams, "none")

    def one_hour(process, metrics):
        """Send an hour's counts, and give NATS's leaders once `place` has acted on them."""
        nonlocal hour
        feed(process, metrics, run.as_lines(run.traffic(streams, hour, 1)))
        hour += 1
        return leaders(urls, streams)

    # While the file `hang` exists, a move is made, and then its command does not end.
    hanging = "sh", "-c", '"$@" && while [ -e hang ]; do touch hanging; sleep 0.1; done', "sh"
    with cluster(tmp_path, streams) as urls:
        with run.placing(tmp_path, urls, hanging) as process:
            metrics, before, shares = metrics_of(process), leaders(urls, streams), []
            for _ in range(6):
                after = one_hour(process, metrics)
                assert sum(after[name] != before[name] for name in streams) <= limits["max_moves"]
                assert max(Counter(after.values()).values()) <= limits["slots"]
                shares.append(run.share_at_the_busy_region(before := after, hour))
            assert min(shares[-2:]) >= 0.75

            (tmp_path / "hang").touch()
            send(process, run.as_lines(run.traffic(streams, hour, 3)))
            until((tmp_path / "hanging").exists)
            process.kill()
            (tmp_path / "hang").unlink()
        hour += 3

        (tmp_path / "drained").write_text(SERVERS[0])
        placer = Placer.restore(tmp_path / "state", slots=6)
        assert placer.positions != leaders(urls, streams)
        placer.save(tmp_path / "state")
        with run.placing(tmp_path, urls) as process:
            moves, _ = process.communicate(run.as_lines(run.traffic(streams, hour, 4)))
        after = leaders(urls, streams)
        assert Counter(after.values()) == dict.fromkeys(SERVERS[1:], 6)
        assert "drain" in {json.loads(line)["why"] for line in moves.splitlines()}
        assert Placer.restore(tmp_path / "state").positions == after


def test_nats_copies_are_where_place_says_and_lose_no_message(nats, tmp_path):
    (run, servers), copies = nats, import_module("copies")
    streams = [f"s{number}" for number in range(5)]
    limits = copies.prepare(tmp_path, streams)
    with servers.cluster(tmp_path, streams, copies.FIVE) as urls:
        before = servers.layouts(urls, streams)
        with servers.publishing(urls, streams) as stored:
            with run.placing(tmp_path, urls, script="layout.py") as process:
                metrics = metrics_of(process)
                for hour in range(run.HISTORY, run.HISTORY + 3):
                    feed(process, metrics, run.as_lines(copies.traffic(streams, hour, 1)))
                    (tmp_path / "drained").write_text(copies.FIVE[0])
                until(lambda: not scrape(metrics)["objects"][copies.FIVE[0]])
                printed, _ = process.communicate("")
            after = servers.layouts(urls, streams)
        kept = servers.messages(urls, streams)
    moves = [json.loads(line) for line in printed.splitlines()]
    said = before | {move["object"]: move["site"] for move in moves}
    saved = Placer.restore(tmp_path / "state").positions
    assert copies.as_sets(after) == copies.as_sets(said) == copies.as_sets(saved)
    assert {"drain", "rule"} <= {move["why"] for move in moves}
    on_each = Counter(server for layout in after.values() for server in layout.split(";"))
    assert copies.FIVE[0] not in on_each
    assert max(on_each.values()) <= limits["slots"]
    assert all(set() < stored[name] <= kept[name] for name in streams)
