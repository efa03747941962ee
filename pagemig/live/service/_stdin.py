"""Reads standard input without ever waiting long, so that the service can go on meanwhile."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, Queue

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_LINE_BYTES

_BLOCK_BYTES, _BLOCKS = 1 << 16, 16  # at most so much is read ahead


def waiting_lines(stopping: Callable[[], bool], patience: float) -> Iterator[list[bytes]]:
    """Yield the whole lines that have arrived, or none after `patience` seconds without any.

    It ends with the input, or once `stopping()` is true.
    """
    if sys.stdin is None:
        raise InputError("standard input is closed: pipe requests in, or set data.prometheus.url")
    # Only a thread can wait on a pipe, a file and a terminal alike on every system.
    blocks: Queue[bytes] = Queue(_BLOCKS)
    threading.Thread(target=_read, args=(sys.stdin.fileno(), blocks), daemon=True).start()
    unfinished, ended = b"", False
    while not ended:
        ended = stopping()
        arrived: list[bytes] = []
        with suppress(Empty):
            while len(arrived) <= _BLOCKS and arrived[-1:] != [b""]:
                arrived.append(blocks.get(not (arrived or ended), patience))
        *lines, unfinished = (unfinished + b"".join(arrived)).split(b"\n")
        unfinished = unfinished[: MAX_LINE_BYTES + 1]  # enough to refuse it when it ends
        if arrived[-1:] == [b""]:
            ended = True
            if unfinished:
                lines.append(unfinished)
        yield lines


def _read(source: int, blocks: Queue[bytes]) -> None:
    """Pass on what the file descriptor gives, and an empty block at its end."""
    with suppress(OSError):  # such as a terminal that has hung up
        while block := os.read(source, _BLOCK_BYTES):
            blocks.put(block)
    blocks.put(b"")
