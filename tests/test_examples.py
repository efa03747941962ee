"""The examples work against the real programs that they are for."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter

import pytest
from helpers import ROOT
from placing import free_port, hear, scrape, send, until

from pagemig import Placer

PRODUCTION = ROOT / "examples/production"


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{' and '.join(missing)} is not installed")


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


def test_nats_leaders_follow_the_traffic_within_the_limits(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/nats")
    import run
    from cluster import SERVERS, cluster, leaders

    # Each move starts a process, which would spend half its time importing this for websockets.
    (tmp_path / "aiohttp.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    streams, hour = [f"s{number}" for number in range(12)], run.HISTORY
    limits = run.prepare(tmp_path, streams, "none")

    def one_hour(process, metrics):
        """Send an hour's counts, and give NATS's leaders once `place` has acted on them."""
        nonlocal hour
        decided = scrape(metrics)["periods_total"]
        send(process, run.as_lines(run.traffic(streams, hour, 1)))
        hour += 1

        def is_done():
            now = scrape(metrics)
            return (
                now["periods_total"] > decided and not now["moves_waiting"] + now["moves_running"]
            )

        until(is_done)
        return leaders(urls, streams)

    def metrics_of(process):
        return re.search(r"http://[\d.:]+", hear(process, "serving"))[0]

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
