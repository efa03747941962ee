"""`/metrics` and `/healthz`. A scraper reads a finished snapshot, so it cannot delay a decision."""

import socket
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import Metric

from pagemig.core._errors import InputError
from pagemig.live.service._measures import METRICS, Values

_PATIENCE = 10  # seconds for which a scraper may be silent
_MOST_SCRAPERS = 32  # at once; each takes a thread and a file descriptor


@dataclass(frozen=True)
class Snapshot:
    """The service at one moment.

    Attributes:
        values: By the names of the metrics, except those that change with the clock alone.
        last_period_end: In seconds since 1970, or None.
        last_input: When usable input last came, by the monotonic clock.
        stale_after: The seconds without input after which the service is unhealthy.
        save_error: Why the last save failed, or None.
    """

    values: Mapping[str, Values]
    last_period_end: float | None
    last_input: float
    stale_after: float
    save_error: str | None

    def troubles(self) -> list[str]:
        """Say what makes the service unhealthy now."""
        silence = time.monotonic() - self.last_input
        found = [f"no input was taken for {silence:.0f} s"] if silence > self.stale_after else []
        return [*found, "the state cannot be saved"] if self.save_error else found


class MetricsEndpoint(ThreadingHTTPServer):
    """Serves `snapshot`, which the service replaces as it goes, until `close`.

    Raises:
        InputError: The address cannot be listened on.
    """

    def __init__(self, host: str, port: int, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._seats = threading.BoundedSemaphore(_MOST_SCRAPERS)
        registry = CollectorRegistry()
        registry.register(self)  # type: ignore[arg-type, unused-ignore]
        ProcessCollector("pagemig", registry=registry)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler.factory(registry))
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}, port {port} ({error.strerror}): choose another "
                "metrics_port or metrics_host"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        """Stop listening, without waiting for any scraper."""
        self.shutdown()
        self.socket.close()

    def collect(self) -> Iterator[Metric]:
        """Give the metrics, as `prometheus_client` asks of a collector."""
        snapshot = self.snapshot
        end = snapshot.last_period_end
        values = {
            **snapshot.values,
            "last_period_age_seconds": None if end is None else time.time() - end,
            "last_input_age_seconds": time.monotonic() - snapshot.last_input,
            "healthy": not snapshot.troubles(),
        }
        for name, (label, help_text) in METRICS.items():
            if (value := values[name]) is None:
                continue
            kind = "counter" if name.endswith("_total") else "gauge"
            metric = Metric(f"pagemig_{name.removesuffix('_total')}", help_text, kind)
            for key, number in value.items() if isinstance(value, Mapping) else [("", value)]:
                metric.add_sample(f"pagemig_{name}", {label: key} if label else {}, float(number))
            yield metric

    def server_bind(self) -> None:
        """Bind without looking up the machine's name, which can hang."""
        TCPServer.server_bind(self)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Turn a scraper away while too many are being served."""
        return self._seats.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        """Serve one scraper, and free its seat."""
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._seats.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Keep quiet about a scraper that hangs up. Its own `up` metric tells of that."""


class _Handler(MetricsHandler):
    timeout = _PATIENCE
    server: MetricsEndpoint

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            super().do_GET()
        elif path != "/healthz":
            self._answer(HTTPStatus.NOT_FOUND, "there are /metrics and /healthz")
        elif troubles := self.server.snapshot.troubles():
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, "\n".join(troubles))
        else:
            self._answer(HTTPStatus.OK, "ok")

    def _answer(self, status: HTTPStatus, text: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.end_headers()
        self.wfile.write(f"{text}\n".encode())
