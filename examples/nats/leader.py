"""The two commands that `pagemig place` runs for NATS streams. They need NATS 2.11 or later.

leader.py URLS STREAM           print the name of the server that leads the stream
leader.py URLS STREAM SERVER    hand the leadership to that server

URLS is nats://host:port,nats://host:port,…
"""

import asyncio
import json
import sys
from typing import Any

import nats
from nats.aio.client import Client

_TRIES, _PAUSE = 100, 0.05  # an election takes a moment


async def ask(client: Client, subject: str, **fields: Any) -> Any:
    """Send a request to JetStream's API, and raise OSError with the reason for a refusal."""
    body = json.dumps(fields).encode() if fields else b""
    reply = json.loads((await client.request(f"$JS.API.{subject}", body, timeout=3)).data)
    if "error" in reply:
        raise OSError(reply["error"]["description"])
    return reply


async def leader(client: Client, stream: str) -> str:
    """Name the stream's leader, waiting while it has none."""
    for _ in range(_TRIES):
        if name := (await ask(client, f"STREAM.INFO.{stream}"))["cluster"].get("leader"):
            return str(name)
        await asyncio.sleep(_PAUSE)
    raise OSError(f"{stream} has no leader")


async def transfer(client: Client, stream: str, server: str) -> None:
    """Make `server` the leader, and return once it is. Doing this twice does no harm."""
    if await leader(client, stream) == server:
        return
    await ask(client, f"STREAM.LEADER.STEPDOWN.{stream}", placement={"preferred": server})
    for _ in range(_TRIES):
        await asyncio.sleep(_PAUSE)
        if (found := await leader(client, stream)) == server:
            return
    raise OSError(f"{stream} is led by {found}, and not by {server}")


def run_command(locate: Any, move: Any, usage: str | None) -> None:
    """Connect, and print what `locate` finds or do the `move`, as the arguments ask."""

    async def fail(error: Exception) -> None:
        print(error, file=sys.stderr)

    async def main(urls: str, stream: str, target: str | None = None) -> None:
        client = await nats.connect(urls.split(","), max_reconnect_attempts=1, error_cb=fail)
        try:
            if target is None:
                print(await locate(client, stream))
            else:
                await move(client, stream, target)
        finally:
            await client.close()

    if len(sys.argv) not in (3, 4):
        sys.exit(usage)
    try:
        asyncio.run(main(*sys.argv[1:]))
    except (OSError, nats.errors.Error) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    run_command(leader, transfer, __doc__)
