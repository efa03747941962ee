"""The two commands that `pagemig place` runs. For another database, write these anew.

leader.py MEMBERS             print the leader's name
leader.py MEMBERS --layout    print leader;follower;follower, for a model with replicas=
leader.py MEMBERS NAME        hand the leadership to NAME

MEMBERS is name=url,name=url,… As for etcdctl, the environment may hold ETCDCTL_CACERT, ETCDCTL_CERT
and ETCDCTL_KEY for TLS, and ETCDCTL_USER as name:password for a login.
"""

import json
import os
import ssl
import sys
import time
from functools import cache
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPSHandler, OpenerDirector, ProxyHandler, Request, build_opener

_TRIES, _PAUSE = 50, 0.1  # during a handover there is no leader for a moment


@cache
def direct() -> OpenerDirector:
    """Make a client that uses no proxy, and the certificates that the environment names."""
    context = ssl.create_default_context(cafile=os.environ.get("ETCDCTL_CACERT"))
    if certificate := os.environ.get("ETCDCTL_CERT"):
        context.load_cert_chain(certificate, os.environ.get("ETCDCTL_KEY"))
    return build_opener(ProxyHandler({}), HTTPSHandler(context=context))


def post(url: str, path: str, fields: dict[str, str], headers: dict[str, str]) -> Any:
    """Call etcd's JSON gateway. Raise OSError with the address and the real reason."""
    try:
        request = Request(f"{url.rstrip('/')}/v3/{path}", json.dumps(fields).encode(), headers)
        with direct().open(request, timeout=5) as reply:
            return json.load(reply)
    except HTTPError as error:
        reason = " ".join(error.read(300).decode(errors="replace").split())
        if error.code == HTTPStatus.NOT_FOUND:
            reason += "; with --config-file, etcd 3.4 needs enable-grpc-gateway: true"
        if "CommonName" in reason:
            reason += "; use a certificate without a CN, and log in with ETCDCTL_USER"
        raise OSError(f"{url} answered HTTP {error.code}: {reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise OSError(f"{url}: {getattr(error, 'reason', None) or error}") from None


@cache
def login(url: str) -> dict[str, str]:
    """Give the header with a member's token, or none without ETCDCTL_USER."""
    name, _, password = os.environ.get("ETCDCTL_USER", "").partition(":")
    if not name:
        return {}
    reply = post(url, "auth/authenticate", {"name": name, "password": password}, {})
    return {"Authorization": reply["token"]}


def call(url: str, action: str, **fields: str) -> Any:
    return post(url, f"maintenance/{action}", fields, login(url))


def leader(members: dict[str, str]) -> str:
    """Name the member that says that it leads."""
    for _ in range(_TRIES):
        errors = []
        for name, url in members.items():
            try:
                status = call(url, "status")
            except OSError as error:
                errors.append(str(error))
                continue
            if status.get("leader") == status["header"]["member_id"]:
                return name
        time.sleep(_PAUSE)
    if len(errors) == len(members):
        raise OSError(f"no member answers: {errors[0]}")
    raise OSError("; ".join(["no member that answers is the leader", *errors]))


def transfer(members: dict[str, str], name: str) -> None:
    """Make `name` the leader. Doing this twice does no harm, as `on_move` should promise."""
    if name not in members:
        raise OSError(f"{name} is not among the members, {', '.join(members)}")
    if (current := leader(members)) != name:
        target = call(members[name], "status")["header"]["member_id"]
        call(members[current], "transfer-leadership", targetID=target)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    cluster = dict(member.partition("=")[::2] for member in sys.argv[1].split(","))
    try:
        if not sys.argv[2:]:
            print(leader(cluster))
        elif sys.argv[2] == "--layout":
            print(*dict.fromkeys([leader(cluster), *cluster]), sep=";")
        else:
            transfer(cluster, sys.argv[2])
    except OSError as error:
        sys.exit(str(error))
