"""What a server is told about who is asking: a token or a login, and further headers."""

import base64
import os
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import SplitResult, unquote, unquote_plus

from pagemig.core._errors import InputError
from pagemig.core.system._secrets import HIDDEN

TOKEN = "PAGEMIG_PROMETHEUS_TOKEN"  # the environment variable that holds a bearer token
TENANT_HEADER = "X-Scope-OrgID"  # names a tenant of Mimir or Cortex, which is no secret
Headers = Mapping[str, object] | str | None

_HEADER_NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]*"
_MAX_TOKEN_BYTES = 1 << 16
_SHORTEST_SECRET = 6  # to hide a header's value such as 1 or true would garble a message


class Credentials:
    """The headers to send with each request, and the secrets among them.

    Only one thing goes into the Authorization header: the token file, or else that header as it
    was given, or else the token in the environment, or else the address's user and password.

    Args:
        address: The server's address, which may hold a user, a password and a query.
        headers: Further headers, in a form that `parse_headers` takes.
        token_file: A file that holds a bearer token. It is read again for each request.

    Attributes:
        source: The setting that a user should check if the server refuses access.

    Raises:
        InputError: A header or the token is malformed, or the token file cannot be read.
    """

    def __init__(self, address: SplitResult, headers: Headers, token_file: str | None) -> None:
        self._headers = parse_headers(headers)
        self._token_file = token_file
        self._latest_token = ""
        user, password = unquote(address.username or ""), unquote(address.password or "")
        login = base64.b64encode(f"{user}:{password}".encode()).decode()
        has_authorization = "authorization" in map(str.lower, self._headers)

        if token_file is not None:
            if has_authorization:
                raise InputError(
                    "data.prometheus.token_file would replace the Authorization header of "
                    "data.prometheus.headers: set only one of the two"
                )
            self.source = "data.prometheus.token_file"
            self._latest_token = _read_token(token_file)
        elif has_authorization:
            self.source = "data.prometheus.headers"
        elif token := _checked_token(os.environ.get(TOKEN, ""), TOKEN):
            self.source = TOKEN
            self._latest_token = token
        elif user or password:
            self.source = f"the password in data.prometheus.url, or set {TOKEN}"
            self._headers["Authorization"] = f"Basic {login}"
        else:
            self.source = f"{TOKEN}, data.prometheus.token_file or data.prometheus.headers"

        # A server may quote a header without its first word, such as Bearer.
        values = [value.split()[-1] for name, value in self._headers.items() if _is_secret(name)]
        for field in address.query.split("&"):
            encoded = field.partition("=")[2]
            values += [encoded, unquote_plus(encoded)]
        self._secrets = {password, *(value for value in values if len(value) >= _SHORTEST_SECRET)}

    def headers(self) -> dict[str, str]:
        """Give the headers for the next request. Raises `InputError` if the token file is bad."""
        if self._token_file is not None:
            self._latest_token = _read_token(self._token_file)
        bearer = {"Authorization": f"Bearer {self._latest_token}"} if self._latest_token else {}
        return self._headers | bearer

    def hide(self, text: str) -> str:
        """Replace each secret in what the server has said."""
        for secret in sorted({*self._secrets, self._latest_token} - {""}, key=len, reverse=True):
            text = text.replace(secret, HIDDEN)
        return text


def parse_headers(headers: Headers) -> dict[str, str]:
    """Read and check `data.prometheus.headers`.

    Args:
        headers: A mapping from names to values, or that mapping as text, or None.

    Returns:
        The value of each header by its name.

    Raises:
        InputError: A name or a value cannot be sent. The message quotes no value.

    >>> parse_headers("{X-Scope-OrgID: team-a, X-Key:'a2V5=='}"), parse_headers("Accept: a, b")
    ({'X-Scope-OrgID': 'team-a', 'X-Key': 'a2V5=='}, {'Accept': 'a, b'})
    """
    if headers is None:
        return {}
    given = _split_headers(headers) if isinstance(headers, str) else headers
    if not isinstance(given, Mapping) or not all(re.fullmatch(_HEADER_NAME, str(n)) for n in given):
        raise InputError(
            "cannot read data.prometheus.headers: write names and values, as in "
            f"'data.prometheus.headers={{{TENANT_HEADER}: team-a}}'"
        )
    parsed = {}
    for name, value in given.items():
        is_plain = isinstance(value, str | int) and not isinstance(value, bool)
        text = str(value).strip() if is_plain else ""
        if not re.fullmatch("[ -~]+", text) or text == HIDDEN:
            raise InputError(
                f"{name} in data.prometheus.headers has no usable value: give it one line of "
                "ASCII text, in quotes"
            )
        parsed[str(name)] = text
    return parsed


def public_headers(headers: Headers) -> str | None:
    """Write the headers as a setting that may be stored: of their values, only the tenant shows.

    >>> public_headers({"X-Scope-OrgID": "team-a", "X-Key": "s3cret"})
    '{X-Scope-OrgID: team-a, X-Key: ***}'
    """
    shown = [
        f"{name}: {HIDDEN if _is_secret(name) else value}"
        for name, value in parse_headers(headers).items()
    ]
    return f"{{{', '.join(shown)}}}" if shown else None


def _is_secret(header_name: str) -> bool:
    return header_name.lower() != TENANT_HEADER.lower()


def _split_headers(text: str) -> dict[str, str] | None:
    """Split `{name: value, …}`, whose braces and quotes are optional. None if it is not that."""
    text = text.strip()
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1].strip()
    name = rf"""\s*["']?({_HEADER_NAME})["']?\s*:"""
    next_header_or_end = rf"""(?:,(?=\s*["']?{_HEADER_NAME}["']?\s*:)|\Z)"""
    header = re.compile(rf"""{name}\s*(?:"([^"]*)"|'([^']*)'|(.*?))\s*{next_header_or_end}""", re.S)
    headers, position = {}, 0
    while position < len(text):
        if not (found := header.match(text, position)):
            return None
        header_name, double_quoted, single_quoted, bare = found.groups("")
        headers[header_name] = double_quoted or single_quoted or bare
        position = found.end()
    return headers


def _read_token(token_file: str) -> str:
    """Read the token that is in the file now."""
    path = Path(os.path.expanduser(token_file))
    # The file is named by its setting alone, in case the token was given in place of the path.
    setting = "data.prometheus.token_file"
    try:
        if not path.is_file():
            raise InputError(f"{setting} names no file: give the path of one that holds the token")
        with path.open("rb") as file:
            content = file.read(_MAX_TOKEN_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {setting} ({error.strerror}): check that file") from None
    if not content.strip() or len(content) > _MAX_TOKEN_BYTES:
        raise InputError(f"{setting} is empty or too long: write the token alone into that file")
    return _checked_token(content.decode("utf-8-sig", "replace"), setting)


def _checked_token(text: str, source: str) -> str:
    if not re.fullmatch("[!-~]*", text.strip()):
        raise InputError(f"{source} holds spaces or unusual characters: set the token alone")
    return text.strip()
