"""Servers of metrics on loopback: real ones, and a small one that answers as a test tells it."""

import json
import re
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests


class Request(NamedTuple):
    path: str
    fields: dict[str, str]
    headers: Any

    @property
    def times(self):
        """The times for which it asks, in seconds since 1970."""
        if "time" in self.fields:
            return [float(self.fields["time"])]
        first, last = float(self.fields["start"]), float(self.fields["end"])
        count, unit = re.fullmatch(r"(\d+)(\w+)", self.fields["step"]).groups()
        step = int(count) * {"ms": 0.001, "s": 1, "m": 60}[unit]
        return [first + number * step for number in range(round((last - first) / step) + 1)]


class Reply(NamedTuple):
    body: Any  # text is sent as it is, and anything else as JSON
    status: int = 200
    headers: dict[str, str] | None = None
    delay: float = 0


def result(request, counts, **beside):
    """A good reply, in which each region sends the same count at every time that is asked for."""
    instant = "time" in request.fields
    series = []
    for region, count in counts.items():
        samples = [[second, str(count)] for second in request.times]
        values = {"value": samples[0]} if instant else {"values": samples}
        series.append({"metric": {"region": region}, **values})
    data = {"resultType": "vector" if instant else "matrix", "result": series}
    return Reply({"status": "success", "data": data, **beside})


@contextmanager
def scripted(answer):
    """Yield the address of a server that sends `answer(request)`, and the requests so far."""
    seen, closing = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(
                Request(self.path, dict(parse_qsl(urlsplit(self.path).query)), self.headers)
            )
            reply = answer(seen[-1])
            if closing.wait(reply.delay):
                return
            self.send_response(reply.status)
            for name, value in (reply.headers or {}).items():
                self.send_header(name, value)
            self.end_headers()
            text = reply.body if isinstance(reply.body, str) else json.dumps(reply.body)
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            closing.set()
            server.shutdown()


@contextmanager
def running(command, address_flag, folder):
    """Run a real server in `folder` on a free port, and yield its address once it is ready."""
    if not shutil.which(command[0]):
        pytest.skip(f"no {command[0]} on PATH")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    words = [*command, f"{address_flag}={address}"]
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(1200):
                with suppress(OSError):
                    if requests.get(f"http://{address}/api/v1/query?query=1", timeout=5).ok:
                        break
                time.sleep(0.05)
            yield f"http://{address}"
        finally:
            server.kill()


@contextmanager
def victoriametrics(folder, *flags):
    """Yield the address of a real VictoriaMetrics, and a function that stores `requests_total`."""
    command = ["victoria-metrics", "-storageDataPath=data", *flags]
    with running(command, "-httpListenAddr", folder) as url:

        def store(totals):
            """Store each region's running total by the second, and wait for it. Call it once."""
            lines = [
                f'requests_total{{region="{region}"}} {total} {1000 * second}\n'
                for region, by_second in totals.items()
                for second, total in by_second.items()
            ]
            requests.post(f"{url}/api/v1/import/prometheus", "".join(lines), timeout=30)
            for _ in range(600):
                page = requests.get(f"{url}/metrics", timeout=30).text
                if f"vm_rows_added_to_storage_total {len(lines)}\n" in page:
                    requests.get(f"{url}/internal/force_flush", timeout=30)
                    return
                time.sleep(0.05)
            pytest.fail("VictoriaMetrics did not store the samples")

        yield url, store
