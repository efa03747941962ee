"""Three etcd members that seem far apart, clients that follow the sun, and a Prometheus."""

import asyncio
import json
import math
import random
import re
import shutil
import signal
import socket
import sys
import tempfile
import time
from asyncio import StreamReader, StreamWriter
from asyncio.subprocess import DEVNULL, Process
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import leader

REGIONS = ("america", "europe", "asia")
ROUND_TRIPS = ((0, 0.070, 0.150), (0.070, 0, 0.210), (0.150, 0.210, 0))  # seconds
OPS = ("read", "write")
REQUESTS_A_SECOND = 60  # half of them write
PERIOD, DAY = 2, 42  # seconds
PATIENCE = 0.8  # seconds, after which a client sends its request again: a handover drops some
QUERY = "sum by (region, op) (increase(requests_total[$period]))"


class Request(NamedTuple):
    time: float
    region: str
    op: str
    ms: float  # until it succeeded, however many attempts that took
    probe: bool


class System:
    def __init__(self, folder: Path) -> None:
        self.folder, self.requests = folder, list[Request]()
        self._sent = Counter(dict.fromkeys(product(REGIONS, OPS), 0))
        self._processes, self._tasks = list[Process](), set[asyncio.Task[Any]]()
        ports = free_ports(11)
        self._clients, self._peers, self._proxies = ports[0:3], ports[3:6], ports[6:9]
        self._exporter, self.metrics = ports[9], url(ports[10])
        self.members = dict(zip(REGIONS, map(url, self._clients), strict=True))

    async def start(self) -> None:
        cluster = ",".join(f"{REGIONS[i]}={url(self._proxies[i])}" for i in range(3))
        for i, name in enumerate(REGIONS):
            await self._listen(self._proxies[i], lambda r, w, i=i: self._proxy(i, r, w))
            await self.spawn(
                *("etcd", f"--name={name}", f"--data-dir={self.folder / name}"),
                f"--listen-client-urls={self.members[name]}",
                f"--advertise-client-urls={self.members[name]}",
                f"--listen-peer-urls={url(self._peers[i])}",
                f"--initial-advertise-peer-urls={url(self._proxies[i])}",
                f"--initial-cluster={cluster}",
                *("--heartbeat-interval=250", "--election-timeout=2500"),
                stderr=DEVNULL,
            )
        await self._listen(self._exporter, self._export)
        await self.start_prometheus()
        await asyncio.wait_for(asyncio.gather(*map(self._send, REGIONS)), 60)
        self.background(self._traffic())

    async def start_prometheus(self) -> None:
        targets = [{"targets": [f"127.0.0.1:{self._exporter}"]}]
        job = {"job_name": "clients", "scrape_interval": "250ms", "static_configs": targets}
        (self.folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        self.prometheus = await self.spawn(
            *("prometheus", f"--config.file={self.folder / 'prometheus.yml'}"),
            f"--storage.tsdb.path={self.folder / 'metrics'}",
            f"--web.listen-address={self.metrics.removeprefix('http://')}",
            stderr=DEVNULL,
        )

    async def spawn(self, *words: str, **options: Any) -> Process:
        self._processes.append(await asyncio.create_subprocess_exec(*words, **options))
        return self._processes[-1]

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        for process in reversed(self._processes):
            with suppress(ProcessLookupError):
                process.kill()
        for process in self._processes:
            await process.wait()

    async def leader(self) -> str:
        return await asyncio.to_thread(leader.leader, self.members)

    async def lead_from(self, region: str) -> None:
        await asyncio.to_thread(leader.transfer, self.members, region)

    def commands(self) -> tuple[list[str], list[str]]:
        """For `on_move` and `locate`."""
        members = ",".join(f"{name}={address}" for name, address in self.members.items())
        command = [sys.executable, "-S", leader.__file__, members]
        return [*command, "{leader}"], [*command, "--layout"]

    async def _traffic(self) -> None:
        """Requests come at random, whether or not the earlier ones have been answered."""
        rng, due = random.Random(0), time.time()
        while True:
            due += rng.expovariate(REQUESTS_A_SECOND)
            await asyncio.sleep(due - time.time())
            daylight = [math.exp(4 * math.cos(math.tau * (due / DAY + i / 3))) for i in range(3)]
            self.background(self._send(rng.choices(REGIONS, daylight)[0], rng.choice(OPS)))

    async def probe(self) -> None:
        """More writes from every region, since a sleeping one sends too few to be measured."""
        for region in cycle(REGIONS):
            self.background(self._send(region, probe=True))
            await asyncio.sleep(0.083)

    async def _send(self, region: str, op: str = "write", probe: bool = False) -> None:
        self._sent[region, op] += not probe
        begun = time.time()
        while True:
            with suppress(OSError, TimeoutError):
                async with asyncio.timeout(PATIENCE):
                    if await ask(self._clients[REGIONS.index(region)], op):
                        break
            await asyncio.sleep(0.05)
        self.requests.append(Request(begun, region, op, 1000 * (time.time() - begun), probe))

    async def _export(self, reader: StreamReader, writer: StreamWriter) -> None:
        await reader.readuntil(b"\r\n\r\n")
        lines = "".join(
            f'requests_total{{region="{region}",op="{op}"}} {n}\n'
            for (region, op), n in self._sent.items()
        )
        writer.write(f"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n{lines}".encode())

    async def _proxy(self, member: int, reader: StreamReader, writer: StreamWriter) -> None:
        """A peer names itself in its first request, which says how far away it is."""
        head = await reader.readuntil(b"\r\n\r\n")
        named = re.search(rb"(?i)x-peerurls: \S+:(\d+)", head)
        delay = ROUND_TRIPS[member][self._proxies.index(int(named[1]))] / 2 if named else 0
        answers, onward = await asyncio.open_connection("127.0.0.1", self._peers[member])
        await asyncio.gather(relay(head, reader, onward, delay), relay(b"", answers, writer, delay))

    async def _listen(self, port: int, serve: Callable[..., Awaitable[None]]) -> None:
        async def served(reader: StreamReader, writer: StreamWriter) -> None:
            with suppress(OSError, EOFError, asyncio.CancelledError):
                await serve(reader, writer)
            writer.close()

        server = await asyncio.start_server(served, "127.0.0.1", port)
        self.background(server.serve_forever())

    def background(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)


async def relay(first: bytes, reader: StreamReader, writer: StreamWriter, delay: float) -> None:
    """Pass each block on `delay` seconds after it came, without holding up the next."""
    loop, block = asyncio.get_running_loop(), first
    with suppress(OSError):
        while block := block or await reader.read(1 << 16):
            loop.call_later(delay, lambda data=block: writer.is_closing() or writer.write(data))
            block = b""
    await asyncio.sleep(delay + 0.01)
    writer.close()


async def ask(port: int, op: str) -> bool:
    """Write a key, or read it as the member itself has it, without asking the leader."""
    path, fields = (
        ("put", {"value": "dg=="}) if op == "write" else ("range", {"serializable": True})
    )
    body = json.dumps({"key": "aw==", **fields})
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        writer.write(
            f"POST /v3/kv/{path} HTTP/1.0\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        return b" 200 " in (await reader.read())[:16]
    finally:
        writer.close()


def url(port: int) -> str:
    return f"http://127.0.0.1:{port}"


def free_ports(count: int) -> list[int]:
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


def run_with_system(work: Callable[[System], Awaitable[None]]) -> None:
    """Start everything, do the work, and stop everything, also on Ctrl-C or SIGTERM."""
    if not (shutil.which("etcd") and shutil.which("prometheus")):
        sys.exit("etcd and prometheus must be on PATH: apt-get install etcd-server prometheus")

    async def main(system: System) -> None:
        task = asyncio.current_task()
        assert task is not None
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        try:
            await system.start()
            await work(system)
        finally:
            await system.stop()

    with tempfile.TemporaryDirectory() as folder:
        try:
            asyncio.run(main(System(Path(folder))))
        except asyncio.CancelledError:
            sys.exit("interrupted")
        except RuntimeError as error:
            sys.exit(str(error))
