"""The two commands that `pagemig place` runs to move the copies of NATS streams, and their leaders.

layout.py URLS STREAM           print leader;follower;follower
layout.py URLS STREAM LAYOUT    put the copies on those servers, and let the first one lead

NATS places copies by tags, and not by names. So each server needs the `tag` of every set of servers
that it can be part of.
"""

import asyncio
import time
from typing import Any

import leader
from nats.aio.client import Client

_TRIES, _PAUSE = 500, 0.1


def tag(servers: list[str] | tuple[str, ...]) -> str:
    """Name the tag that only these servers have."""
    return "set:" + "+".join(sorted(servers))


async def _info(client: Client, stream: str) -> Any:
    """Ask for the stream's state. The answer comes from its leader, who may just be changing."""
    for _ in range(3):
        try:
            return await leader.ask(client, f"STREAM.INFO.{stream}")
        except TimeoutError:
            continue
    raise OSError(f"no server answers for {stream}")


async def layout(client: Client, stream: str) -> str:
    """Name the servers that hold the stream, waiting while copies are being made or lag behind."""
    for _ in range(_TRIES):
        info = await _info(client, stream)
        first, followers = info["cluster"].get("leader"), info["cluster"].get("replicas", [])
        is_whole = len(followers) + 1 == info["config"]["num_replicas"]
        if first and is_whole and all(follower["current"] for follower in followers):
            return ";".join([first, *(follower["name"] for follower in followers)])
        await asyncio.sleep(_PAUSE)
    raise OSError(f"the copies of {stream} do not settle")


async def move(client: Client, stream: str, wanted: str) -> None:
    """Give the stream this layout, and return once it has. Doing this twice does no harm."""
    servers = wanted.split(";")
    deadline, trouble = time.monotonic() + _TRIES * _PAUSE, ""
    while time.monotonic() < deadline:
        try:
            if set((await layout(client, stream)).split(";")) == set(servers):
                await leader.transfer(client, stream, servers[0])
                return
            config, placement = (await _info(client, stream))["config"], {"tags": [tag(servers)]}
            if config.get("placement") != placement:
                config["placement"] = placement
                await leader.ask(client, f"STREAM.UPDATE.{stream}", **config)
        except OSError as error:  # just after a move, another is refused and elections can fail
            trouble = f": {error}"
        await asyncio.sleep(_PAUSE)
    raise OSError(f"{stream} has not arrived on {wanted}{trouble}")


if __name__ == "__main__":
    leader.run_command(layout, move, __doc__)
