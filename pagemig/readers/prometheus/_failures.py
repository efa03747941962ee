"""What a failed reply means. Prometheus, its relatives and their proxies each have their words."""

import re
from typing import Any

from pagemig.core._errors import InputError
from pagemig.readers.prometheus._credentials import TENANT_HEADER, Credentials

_MAX_REASON = 300  # characters
_TOO_HEAVY_STATUSES = (413, 504, 524)  # the last is Cloudflare's timeout
_TIMED_OUT = re.compile(r"timeout exceeded|query timed out")
_OVER_A_LIMIT = re.compile(r"too many|exceed|cannot select more than|not enough memory")
_NEEDS_SIGNATURE = re.compile(r"Missing Authentication Token|'(Credential|Signature)' parameter")
# VictoriaMetrics repeats the request before it gives the reason. That part differs each time.
_ECHO = re.compile(
    r'^remoteAddr: .*?requestURI: \S*; |^error when executing query=".*?(?<!\\)" [a-z ]+\(.*?\): '
)


class TooHeavyError(InputError):
    """The server gave up on a query, and may manage a shorter range."""


class BusyError(InputError):
    """The server takes no queries for now, and may take the same one after a pause."""


def reason_in(document: Any, body: bytes, credentials: Credentials) -> str:
    """Find what the server gave as its reason, and put it on one line without any secret.

    Args:
        document: The reply's parsed JSON, or None if it is something else.
        body: The reply as it came.
        credentials: What was sent with the request.
    """
    if isinstance(document, dict):
        error = document.get("error")
        holder = error if isinstance(error, dict) else document  # Google nests its message
        reason = str(holder.get("error") or holder.get("message") or holder.get("Message") or "")
    else:
        reason = body.decode("utf-8", "replace")
        if reason.lstrip().startswith("<"):  # a proxy's page of HTML
            title = re.search(r"<title>([^<]*)", reason, re.IGNORECASE)
            reason = title[1] if title else ""
    start = credentials.hide(reason)[: 100 * _MAX_REASON]
    printable = "".join(character if character.isprintable() else " " for character in start)
    return _ECHO.sub("", " ".join(printable.split()))[:_MAX_REASON]


def failure(server: str, status: int, document: Any, reason: str, login: str) -> InputError:
    """Make the error for a reply that holds no result.

    Args:
        server: The server's name for messages.
        status: The HTTP status.
        document: The reply's parsed JSON, or None if it is something else.
        reason: The server's reason, from `reason_in`.
        login: The setting to check if access was refused.

    Returns:
        A `BusyError` if a pause may help, a `TooHeavyError` if a shorter range may, and otherwise
        a plain `InputError`.
    """
    said = f"HTTP {status}: {reason}" if reason else f"HTTP {status}"
    query_failed = isinstance(document, dict) and document.get("status") == "error"
    timed_out = query_failed and (
        document.get("errorType") == "timeout" or _TIMED_OUT.search(reason)
    )
    if status in (401, 403):
        return InputError(f"{server} refused access ({said}): {_way_in(server, reason, login)}")
    # Prometheus also answers 503 when a query runs out of time, and then no pause would help.
    if status == 429 or (status == 503 and not timed_out):
        return BusyError(f"{server} takes no queries for now ({said}): check its load and limits")
    if timed_out or status in _TOO_HEAVY_STATUSES or _OVER_A_LIMIT.search(_unquoted(reason)):
        return TooHeavyError(f"{server} could not run the query ({said}): make it lighter")
    if query_failed:
        advice = "try again later" if status >= 500 else "check data.prometheus.query"
        return InputError(f"{server} could not run the query ({said}): {advice}")
    advice = "try again later" if status >= 500 else "check data.prometheus.url and .query"
    return InputError(f"{server} gave no Prometheus reply ({said}): {advice}")


def _way_in(server: str, reason: str, login: str) -> str:
    """Advise a user whom the server has refused."""
    if "no org id" in reason:
        return f"name your tenant, as in 'data.prometheus.headers={{{TENANT_HEADER}: team-a}}'"
    if "//aps-workspaces" in server or _NEEDS_SIGNATURE.search(reason):
        return "Amazon takes only signed requests, so ask through a proxy such as aws-sigv4-proxy"
    return f"check {login}"


def _unquoted(reason: str) -> str:
    """Leave out what the server quotes from the query, such as a metric named limit_exceeded."""
    return re.sub(r'"[^"]*"', "", reason)
