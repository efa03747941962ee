"""Asking a Prometheus server over HTTP."""

import json
import os
import re
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
import urllib3
from requests.auth import HTTPBasicAuth

from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_TABLE_BYTES
from pagemig.core.system._progress import progress
from pagemig.core.system._secrets import public_setting

TOKEN = "PAGEMIG_PROMETHEUS_TOKEN"
_POINTS = 10_000  # a range query may ask for 11,000 of each series
_MILLISECOND = SECOND // 1000


class _TooMuchError(InputError):
    """The server gave up on a query, and may manage a shorter range."""


def api_time(nanoseconds: int) -> str:
    return f"{nanoseconds // _MILLISECOND / 1000:.3f}"


class Server:
    def __init__(self, url: str, query: str, period: int, timeout: float) -> None:
        self.name, self._period, self._timeout = (
            public_setting("url", str(url).strip()),
            period,
            timeout,
        )
        try:
            parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
            whole = parts.hostname and parts.port != 0 and "@" not in "".join(parts[2:])
        except (ValueError, TypeError):
            whole = False
        if not whole or parts.scheme not in ("http", "https"):
            raise InputError(
                f"data.prometheus.url={self.name} is no address: write one such as "
                "http://localhost:9090, with any marks in a password percent-encoded"
            )
        if not query or not query.strip():
            raise InputError(
                "data.prometheus.query is empty: write one such as "
                "sum by (region) (increase(requests_total[$period]))"
            )
        if period % _MILLISECOND:
            raise InputError("Prometheus counts time in milliseconds: set a period of whole ones")
        self._step = format_duration(period).replace("min", "m")
        self._query = re.sub(r"\$period\b|\$\{period\}", self._step, query)
        path = re.sub(r"(/api/v1(/query(_range)?)?)?/*$", "", parts.path)
        self._address = parts._replace(netloc=parts.netloc.rpartition("@")[2], path=path)
        self._token = os.environ.get(TOKEN, "").strip()
        if not re.fullmatch("[!-~]*", self._token):
            raise InputError(f"{TOKEN} holds spaces or unusual characters: set the token alone")
        self._login = [unquote(part or "") for part in (parts.username, parts.password)]

    def history(self, first: int, last: int) -> Iterator[Any]:
        """The replies for the samples from `first` to `last`, in as few requests as it takes."""
        points = _POINTS
        with progress("asking Prometheus", (last - first) // self._period + 1, "period") as bar:
            while first <= last:
                points = min(points, (last - first) // self._period + 1)
                span = api_time(first), api_time(first + (points - 1) * self._period)
                try:
                    yield self.ask("query_range", start=span[0], end=span[1], step=self._step)
                except _TooMuchError:
                    if points == 1:
                        raise
                    points = max(1, points // 8)
                else:
                    first += points * self._period
                    bar.update(points)

    def ask(self, endpoint: str, **fields: str) -> Any:
        status, body = self._get(endpoint, fields)
        try:
            reply = json.loads(body)
        except (ValueError, RecursionError):
            reply = None
        if status in (401, 403):
            raise InputError(f"{self.name} refused access (HTTP {status}): check {TOKEN}")
        if not isinstance(reply, dict) or reply.get("status") not in ("success", "error"):
            advice = "try again later" if status >= 429 else "check data.prometheus.url"
            raise InputError(f"{self.name} gave no Prometheus reply (HTTP {status}): {advice}")
        if reply["status"] == "error":
            why = " ".join(str(reply.get("error")).split())
            for secret in filter(None, [self._token, self._login[1]]):
                why = why.replace(secret, "***")
            heavy = reply.get("errorType") == "timeout" or re.search("too many|exceed", why)
            raise (_TooMuchError if heavy else InputError)(
                f"{self.name} could not run the query ({why[:300]}): "
                + ("make it lighter" if heavy else "check data.prometheus.query")
            )
        return reply

    def _sign(self, request: Any) -> Any:
        # requests drops this header when it is sent on to another host or port.
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        elif any(self._login):
            return HTTPBasicAuth(*(part.encode() for part in self._login))(request)
        return request

    def _get(self, endpoint: str, fields: dict[str, str]) -> tuple[int, bytearray]:
        url = self._address._replace(path=f"{self._address.path}/api/v1/{endpoint}").geturl()
        # The server gives up a little sooner than we do, so that it can say why.
        fields = fields | {"query": self._query, "timeout": f"{0.9 * self._timeout:.3f}"}
        due, body = time.monotonic() + self._timeout, bytearray()
        try:
            with requests.get(
                url, fields, auth=self._sign, timeout=self._timeout, stream=True
            ) as response:
                while block := response.raw.read1(1 << 20, decode_content=True):
                    body += block
                    if time.monotonic() > due:
                        raise requests.Timeout
                    if len(body) > MAX_TABLE_BYTES:
                        raise _TooMuchError(
                            f"{self.name} sent more than the limit of {MAX_TABLE_BYTES >> 20} MiB "
                            "in one reply: sum over more labels"
                        )
                return response.status_code, body
        except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
            why = f"did not answer within {self._timeout:g} s: check the server and its load"
        except requests.exceptions.SSLError:
            why = "made no trusted connection: check https://, or set REQUESTS_CA_BUNDLE"
        except (OSError, ValueError, urllib3.exceptions.HTTPError):
            why = "cannot be reached: check that it runs, and data.prometheus.url"
        raise InputError(f"{self.name} {why}")
