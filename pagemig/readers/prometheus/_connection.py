"""One HTTP request to a server's API, within limits of time and size."""

import re
import time
from typing import Any, NamedTuple
from urllib.parse import SplitResult, urlsplit

import requests
import urllib3

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_TABLE_BYTES
from pagemig.core.system._secrets import public_setting
from pagemig.readers.prometheus._credentials import Credentials, Headers
from pagemig.readers.prometheus._failures import TooHeavyError


class Response(NamedTuple):
    """What the server sent back."""

    status: int
    body: bytes
    retry_after: float  # the seconds for which it asks to be left alone; 0 if it does not say


class Connection:
    """The way to one server. The arguments are checked at once, and nothing is sent yet.

    Args:
        url: The server's address, which may hold a user and a password.
        headers: Further headers for each request.
        token_file: A file that holds a bearer token.

    Attributes:
        name: The address without its secrets, for messages.
        credentials: What is sent with each request.

    Raises:
        InputError: The address, a header or the token is malformed.
    """

    def __init__(self, url: str, headers: Headers, token_file: str | None) -> None:
        self.name = public_setting("url", str(url).strip())
        address = _parse_address(url, self.name)
        self.credentials = Credentials(address, headers, token_file)
        path = re.sub(r"(/api/v1(/query(_range)?)?)?/*$", "", address.path)
        self._address = address._replace(netloc=address.netloc.rpartition("@")[2], path=path)

    def get(self, endpoint: str, fields: dict[str, str], timeout: float) -> Response:
        """Send `fields` to /api/v1/`endpoint`, and wait `timeout` seconds for the whole reply.

        Raises:
            TooHeavyError: The reply is too slow or too long.
            InputError: The server cannot be reached, or the token file cannot be read.
        """
        url = self._address._replace(path=f"{self._address.path}/api/v1/{endpoint}").geturl()
        deadline = time.monotonic() + timeout
        session = _Session(self.credentials.headers())
        try:
            with session, session.get(url, params=fields, timeout=timeout, stream=True) as response:
                body = self._read(response, deadline)
                return Response(response.status_code, body, _retry_after(response))
        except InputError:
            raise
        except (requests.ReadTimeout, urllib3.exceptions.ReadTimeoutError):
            raise TooHeavyError(
                f"{self.name} did not answer within {timeout:g} s: check the server and its load, "
                "or raise data.prometheus.timeout"
            ) from None
        except requests.exceptions.SSLError:
            reason = "made no trusted connection: check https://, or set REQUESTS_CA_BUNDLE"
        except (OSError, ValueError, urllib3.exceptions.HTTPError):
            reason = "cannot be reached: check that it runs, and data.prometheus.url"
        raise InputError(f"{self.name} {reason}")

    def _read(self, response: requests.Response, deadline: float) -> bytes:
        """Read the body. The library's own timeout would begin anew with each block."""
        body = bytearray()
        while block := response.raw.read1(1 << 20, decode_content=True):
            body += block
            if time.monotonic() > deadline:
                raise requests.ReadTimeout
            if len(body) > MAX_TABLE_BYTES:
                raise TooHeavyError(
                    f"{self.name} sent more than the limit of {MAX_TABLE_BYTES >> 20} MiB in one "
                    "reply: sum over more labels"
                )
        return bytes(body)


class _Session(requests.Session):
    """Sends our headers to the named server, and drops them on a redirect to any other."""

    def __init__(self, headers: dict[str, str]) -> None:
        super().__init__()
        self._our_headers = headers
        self.auth = self._add_headers  # with no `auth`, a login in ~/.netrc would replace ours

    def _add_headers(self, request: Any) -> Any:
        request.headers.update(self._our_headers)
        return request

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """The library calls this on a redirect. On its own, it drops only Authorization."""
        if self.should_strip_auth(response.request.url, prepared_request.url):
            for name in self._our_headers:
                prepared_request.headers.pop(name, None)


def _parse_address(url: str, name: str) -> SplitResult:
    """Split a URL, whose http:// may be left out. `name` is that URL without its secrets."""
    try:
        address = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        # An @ after the host shows that a mark in the password cut the address short.
        after_host = address.path + address.query + address.fragment
        valid = address.hostname and address.port != 0 and "@" not in after_host
    except (ValueError, TypeError):
        valid = False
    if not valid or address.scheme not in ("http", "https"):
        raise InputError(
            f"data.prometheus.url={name} is no address: write one such as "
            "http://localhost:9090, with any marks in a password percent-encoded"
        )
    return address


def _retry_after(response: requests.Response) -> float:
    """Read the Retry-After header, which holds seconds or a date, as seconds from now."""
    try:
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0
