"""The two commands that `pagemig place` runs. For another database, write these anew.

leader.py MEMBERS         print the leader's name
leader.py MEMBERS NAME    hand the leadership to NAME

MEMBERS is name=url,name=url,…
"""

import json
import sys
import time
from contextlib import suppress
from typing import Any
from urllib.request import ProxyHandler, build_opener

DIRECT = build_opener(ProxyHandler({}))


def call(url: str, action: str, **fields: str) -> Any:
    with DIRECT.open(f"{url}/v3/maintenance/{action}", json.dumps(fields).encode(), 5) as reply:
        return json.load(reply)


def leader(members: dict[str, str]) -> str:
    """The member that says so itself. During a handover there is none for a moment."""
    for _ in range(50):
        for name, url in members.items():
            with suppress(OSError):
                status = call(url, "status")
                if status.get("leader") == status["header"]["member_id"]:
                    return name
        time.sleep(0.1)
    raise OSError("the cluster has no leader")


def transfer(members: dict[str, str], name: str) -> None:
    """Doing this twice does no harm, which a command for `on_move` should promise."""
    if (current := leader(members)) != name:
        target = call(members[name], "status")["header"]["member_id"]
        call(members[current], "transfer-leadership", targetID=target)


if __name__ == "__main__":
    cluster = dict(member.split("=") for member in sys.argv[1].split(","))
    try:
        transfer(cluster, sys.argv[2]) if sys.argv[2:] else print(leader(cluster))
    except OSError as error:
        sys.exit(str(error))
