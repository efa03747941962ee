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

TOKEN = "PAGEMIG_PROMETHEUS_TOKEN"  # the environment variable that holds a bearer token
_POINTS = 10_000  # the samples of each series in one range query; the server allows 11,000
_MILLISECOND = SECOND // 1000


class _TooHeavyError(InputError):
    """The server gave up on a query, and may manage a shorter range."""


def api_time(nanoseconds: int) -> str:
    """Write a time as the API takes it: in seconds since 1970, to the millisecond."""
    return f"{nanoseconds // _MILLISECOND / 1000:.3f}"


class Server:
    """Runs one query on one server. The arguments are checked at once, without a connection.

    Args:
        url: The server's address, which may hold a user and a password.
        query: PromQL, in which `$period` is filled in.
        period: The query's step in nanoseconds, which must be whole milliseconds.
        timeout: The seconds to wait for each reply.

    Attributes:
        name: The address without its secrets, for messages.
    """

    def __init__(self, url: str, query: str, period: int, timeout: float) -> None:
        self.name = public_setting("url", str(url).strip())
        self._period, self._timeout = period, timeout
        try:
            parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
            # An @ after the host shows that a mark in the password cut the address short.
            after_host = parts.path + parts.query + parts.fragment
            valid = parts.hostname and parts.port != 0 and "@" not in after_host
        except (ValueError, TypeError):
            valid = False
        if not valid or parts.scheme not in ("http", "https"):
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
        self._user = unquote(parts.username or "")
        self._password = unquote(parts.password or "")

    def history(self, first: int, last: int) -> Iterator[Any]:
        """Yield the replies for the samples from `first` to `last`, in nanoseconds since 1970.

        It asks for long ranges, and for shorter ones once the server finds a range too heavy.
        """
        points = _POINTS
        with progress("asking Prometheus", (last - first) // self._period + 1, "period") as bar:
            while first <= last:
                points = min(points, (last - first) // self._period + 1)
                start, end = api_time(first), api_time(first + (points - 1) * self._period)
                try:
                    yield self.ask("query_range", start=start, end=end, step=self._step)
                except _TooHeavyError:
                    if points == 1:
                        raise
                    points = max(1, points // 8)
                else:
                    first += points * self._period
                    bar.update(points)

    def ask(self, endpoint: str, **fields: str) -> Any:
        """Send the query with `fields` to an endpoint, and return the JSON of a good reply."""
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
            reason = " ".join(str(reply.get("error")).split())
            for secret in filter(None, [self._token, self._password]):
                reason = reason.replace(secret, "***")
            heavy = reply.get("errorType") == "timeout" or re.search("too many|exceed", reason)
            raise (_TooHeavyError if heavy else InputError)(
                f"{self.name} could not run the query ({reason[:300]}): "
                + ("make it lighter" if heavy else "check data.prometheus.query")
            )
        return reply

    def _authorise(self, request: Any) -> Any:
        """Add the token to a request, or else the user and the password."""
        # The requests library drops this header on a redirect to another host or port.
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        elif self._user or self._password:
            return HTTPBasicAuth(self._user.encode(), self._password.encode())(request)
        return request

    def _get(self, endpoint: str, fields: dict[str, str]) -> tuple[int, bytearray]:
        """Return a reply's HTTP status and body, within the limits of time and size."""
        url = self._address._replace(path=f"{self._address.path}/api/v1/{endpoint}").geturl()
        # The server gives up a little sooner than we do, so that it can say why.
        fields = fields | {"query": self._query, "timeout": f"{0.9 * self._timeout:.3f}"}
        deadline, body = time.monotonic() + self._timeout, bytearray()
        try:
            with requests.get(
                url, fields, auth=self._authorise, timeout=self._timeout, stream=True
            ) as response:
                while block := response.raw.read1(1 << 20, decode_content=True):
                    body += block
                    if time.monotonic() > deadline:
                        raise requests.Timeout
                    if len(body) > MAX_TABLE_BYTES:
                        raise _TooHeavyError(
                            f"{self.name} sent more than the limit of {MAX_TABLE_BYTES >> 20} MiB "
                            "in one reply: sum over more labels"
                        )
                return response.status_code, body
        except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
            reason = f"did not answer within {self._timeout:g} s: check the server and its load"
        except requests.exceptions.SSLError:
            reason = "made no trusted connection: check https://, or set REQUESTS_CA_BUNDLE"
        except (OSError, ValueError, urllib3.exceptions.HTTPError):
            reason = "cannot be reached: check that it runs, and data.prometheus.url"
        raise InputError(f"{self.name} {reason}")
