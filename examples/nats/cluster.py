"""Three NATS servers on loopback, with streams of three replicas."""

import asyncio
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import leader
import nats
from nats.aio.client import Client

SERVERS = [
    "ap-northeast-1",
    "eu-central-1",
    "us-east-1",
]  # named after regions, for their distances


@contextmanager
def cluster(folder: Path, streams: list[str]) -> Iterator[str]:
    """Run the servers with their data in `folder`, and yield their URLs, joined by commas."""
    program = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(6)]
        urls = [f"nats://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    clients, routes = urls[:3], urls[3:]
    with ExitStack() as stack:
        for name, url, route in zip(SERVERS, clients, routes, strict=True):
            command = [program, "--name", name, "--jetstream", "--store_dir", str(folder / name)]
            command += ["--addr", "127.0.0.1", "--port", url.rpartition(":")[2]]
            command += ["--cluster_name", "fleet", "--cluster", route, "--routes", ",".join(routes)]
            server = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(server.kill)
        _run(_create(clients, streams))
        yield ",".join(clients)


def _run(work: Coroutine[Any, Any, Any]) -> Any:
    """Run a coroutine on a thread, since the caller may have an event loop running."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, work).result()


async def _connect(urls: list[str]) -> Client:
    async def ignore(error: Exception) -> None:
        """Let the client try again, since the servers may still be starting."""

    return await nats.connect(urls, reconnect_time_wait=1, error_cb=ignore)


async def _create(urls: list[str], streams: list[str]) -> None:
    """Create the streams, and share their leaders out evenly."""
    client, deadline = await _connect(urls), time.monotonic() + 120
    for number, name in enumerate(streams):
        while True:
            with suppress(OSError, nats.errors.Error):  # until the servers have found each other
                settings = {"name": name, "num_replicas": 3, "storage": "memory"}
                await leader.ask(client, f"STREAM.CREATE.{name}", **settings)
                await leader.transfer(client, name, SERVERS[number % 3])
                break
            if time.monotonic() > deadline:
                sys.exit("NATS did not come up: it must be version 2.11 or later")
            await asyncio.sleep(0.2)
    await client.close()


def leaders(urls: str, streams: list[str]) -> dict[str, str]:
    """Ask NATS itself which server leads each stream."""

    async def ask_for_all() -> dict[str, str]:
        client = await _connect(urls.split(","))
        found = {name: await leader.leader(client, name) for name in streams}
        await client.close()
        return found

    return _run(ask_for_all())
