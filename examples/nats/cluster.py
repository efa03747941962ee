"""NATS servers on loopback, with streams of three replicas."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import combinations, count, cycle
from pathlib import Path
from typing import Any

import layout
import leader
import nats
from nats.aio.client import Client

# They are named after regions, for their distances.
SERVERS = ["ap-northeast-1", "eu-central-1", "us-east-1"]


@contextmanager
def cluster(folder: Path, streams: list[str], servers: list[str] = SERVERS) -> Iterator[str]:
    """Run the servers with their data in `folder`, and yield their URLs, joined by commas."""
    program = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in 2 * servers]
        urls = [f"nats://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    clients, routes = urls[::2], urls[1::2]
    with ExitStack() as stack:
        for name, url, route in zip(servers, clients, routes, strict=True):
            tags = [layout.tag(three) for three in combinations(servers, 3) if name in three]
            (settings := folder / f"{name}.conf").write_text(f"server_tags: {json.dumps(tags)}\n")
            command = [program, "--name", name, "--jetstream", "--store_dir", str(folder / name)]
            command += ["--addr", "127.0.0.1", "--port", url.rpartition(":")[2]]
            command += ["--cluster_name", "fleet", "--cluster", route, "--routes", ",".join(routes)]
            command += ["--config", str(settings)]
            server = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(server.kill)
        _run(_create(clients, streams, servers))
        yield ",".join(clients)


def _run(work: Coroutine[Any, Any, Any]) -> Any:
    """Run a coroutine on a thread, since the caller may have an event loop running."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, work).result()


async def _connect(urls: list[str]) -> Client:
    async def ignore(error: Exception) -> None:
        """Let the client try again, since the servers may still be starting."""

    return await nats.connect(urls, reconnect_time_wait=1, error_cb=ignore)


async def _create(urls: list[str], streams: list[str], servers: list[str]) -> None:
    """Create the streams, and share their copies and leaders out evenly."""
    client, deadline = await _connect(urls), time.monotonic() + 120
    for number, name in enumerate(streams):
        three = [servers[(number + i) % len(servers)] for i in range(3)]
        settings = {"name": name, "num_replicas": 3, "storage": "memory"}
        settings["placement"] = {"tags": [layout.tag(three)]}
        while True:
            with suppress(OSError, nats.errors.Error):  # until the servers have found each other
                await leader.ask(client, f"STREAM.CREATE.{name}", **settings)
                await leader.transfer(client, name, three[0])
                break
            if time.monotonic() > deadline:
                sys.exit("NATS did not come up: it must be version 2.11 or later")
            await asyncio.sleep(0.2)
    await client.close()


def _ask_each(urls: str, streams: list[str], question: Any) -> dict[str, Any]:
    async def ask_for_all() -> dict[str, Any]:
        client = await _connect(urls.split(","))
        found = {name: await question(client, name) for name in streams}
        await client.close()
        return found

    return _run(ask_for_all())


def leaders(urls: str, streams: list[str]) -> dict[str, str]:
    """Ask NATS itself which server leads each stream."""
    return _ask_each(urls, streams, leader.leader)


def layouts(urls: str, streams: list[str]) -> dict[str, str]:
    """Ask NATS itself which servers hold each stream, the leader first."""
    return _ask_each(urls, streams, layout.layout)


def messages(urls: str, streams: list[str]) -> dict[str, set[bytes]]:
    """Read all that each stream holds."""

    async def read(client: Client, stream: str) -> set[bytes]:
        jetstream = client.jetstream()
        last = (await jetstream.stream_info(stream)).state.last_seq
        return {(await jetstream.get_msg(stream, i + 1)).data or b"" for i in range(last)}

    return _ask_each(urls, streams, read)


@contextmanager
def publishing(urls: str, streams: list[str]) -> Iterator[dict[str, set[bytes]]]:
    """Publish to the streams in turn, and yield the messages that NATS has acknowledged."""
    stored, done = {name: set[bytes]() for name in streams}, threading.Event()

    async def publish() -> None:
        client = await _connect(urls.split(","))
        for number, name in zip(count(), cycle(streams)):
            with suppress(OSError, nats.errors.Error):  # it has no leader just now
                await client.jetstream().publish(name, b"%d" % number, timeout=0.5)
                stored[name].add(b"%d" % number)
            if done.is_set():
                break
            await asyncio.sleep(0.02)
        await client.close()

    with ThreadPoolExecutor(1) as thread:
        publisher = thread.submit(asyncio.run, publish())
        try:
            yield stored
        finally:
            done.set()
            publisher.result()
