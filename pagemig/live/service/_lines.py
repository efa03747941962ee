"""`place` behind a pipe: whatever lines are waiting are decided together."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from queue import Empty, Queue

import numpy as np

from pagemig.core._errors import InputError, counted
from pagemig.core._sizes import MAX_LINE_BYTES
from pagemig.live._requests import admit, observe, request_of
from pagemig.live.service._log import log
from pagemig.live.service._period_ends import Line, PeriodEnds
from pagemig.live.service._service import Service
from pagemig.live.service._settings import PlaceConfig, reading_as_trained, trained_time_format
from pagemig.live.service.moves._mover import TICK
from pagemig.readers.log._options import check_options
from pagemig.readers.log._stream import LineParser, TrainedReading

_BLOCK_BYTES, _BLOCKS = 1 << 16, 16  # at most so much is read ahead


class Lines:
    """Feeds the service the lines of standard input.

    Raises:
        InputError: `header=` lacks a column that is needed.
    """

    name = "standard input"

    def __init__(self, service: Service, config: PlaceConfig) -> None:
        self._service, self._fleet, self._config = service, service.fleet, config
        self._parser = self._make_parser()
        self._read = self._decided = 0
        self._waiting: list[Line] = []
        self._skipped: dict[int, object] = {}  # why, by the number of the line
        self._ends = None
        if self._fleet.on_the_clock is not None:
            self._ends = PeriodEnds(service, self._waiting, self._skipped, self._decide)
        self._left_out = self._hold_those_left_out()

    def _hold_those_left_out(self) -> set[str]:
        """Keep still the objects of a resumed state that `data.where` may leave out, and name them.

        A filter on another column than the object's tells nothing until an object has a line.
        """
        fleet, left_out = self._fleet, set[str]()
        if self._service.resumed and self._config.data.where:
            left_out |= {name for name in fleet.objects.rows if not self._parser.selects(name)}
        if left_out:
            fleet.engine.terms.holds["data.where leaves it out"] = left_out.__contains__
            fleet.restrictions.look_up(left_out)
            log.info(
                f"under data.where, {counted(len(left_out), 'object')} of the state will not be "
                "moved before a selected line names them"
            )
        return left_out

    def _make_parser(self) -> LineParser:
        """Make a parser that finds the columns by the settings, or else as in training."""
        config, model = self._config, self._fleet.model
        asked, usual = asdict(config.data.columns), model.provenance.trained_on.columns
        if config.warm is not None and asked["placed"] not in (None, "none"):
            usual = usual | {"placed": asked.pop("placed")}  # the history alone may have it
        if self._fleet.periods and model.provenance.setting("data.columns.count") != "none":
            usual = {"count": "count"} | usual
        options = check_options(**reading_as_trained(config.data, model).meaning())
        if config.data.where is None and options.where:
            log.info("as in training, lines that data.where does not select are passed over")
        period = model.space.period
        timed_length = period.length if period is not None and period.timed else None
        row_period = model.provenance.trained_on.row_period or timed_length
        trained = TrainedReading(usual, trained_time_format(model), row_period)
        return LineParser(self._fleet.origins.sites, asked, trained, options, config.header)

    def follow(self) -> None:
        """Decide until the input ends or the service is stopped.

        Raises:
            InputError: Lines came, and none could be used.
        """
        service = self._service
        for lines in waiting_lines(service.stopping, TICK):
            self._take(lines)
            service.look_after()
        if self._ends is not None:
            self._ends.finish(resumable=self._config.state is not None)
        self._decide()
        if service.ledger.skipped_lines and not self._decided and not service.stopping():
            raise InputError("no line held a usable request: correct what the warnings name")
        if service.ledger.skipped_lines:
            log.warning(f"{service.ledger.skipped_lines:,} of {self._read:,} lines were skipped")

    def _take(self, lines: list[bytes]) -> None:
        for raw in lines:
            self._read += 1
            try:
                if (row := self._parser.parse(raw)) is None:
                    continue
                fields = row.place, row.time, row.object, row.placed, row.op
                request = request_of(self._fleet, *fields)
                if row.count is not None:
                    self._fleet.by_periods("a count")
                    request.count = row.count
            except InputError as error:
                self._skipped[self._read] = error
            else:
                line = Line(
                    self._read, request, row.written_time, row.count is not None, hash(raw.strip())
                )
                (self._waiting.append if self._ends is None else self._ends.offer)(line)
        if lines:
            self._decide()
        if self._ends is not None:
            self._ends.look_at_the_time(has_lines=bool(lines))

    def _decide(self) -> None:
        """Report the lines that were skipped, and act on the others that are waiting."""
        service, lines = self._service, self._waiting.copy()
        self._waiting.clear()
        refused = admit(self._fleet, [line.request for line in lines], strict=False)
        self._skipped.update({lines[i].number: error for i, error in refused.items()})
        for number in sorted(self._skipped):
            log.warning(f"line {number} was skipped: {self._skipped[number]}")
        service.ledger.skipped_lines += len(self._skipped)
        self._skipped.clear()
        lines = [line for i, line in enumerate(lines) if i not in refused]
        if not lines:
            return
        self._decided += len(lines)
        service.note_input()
        lines = [line for line in lines if line.request.count]
        requests = [line.request for line in lines]
        if selected := self._left_out and {r.object for r in requests} & self._left_out:
            self._left_out -= selected
            self._fleet.restrictions.look_up(selected)
        service.meet(request.object for request in requests)
        decisions = observe(self._fleet, requests)
        hosts = service.actor.act(decisions, written_times=[line.written_time for line in lines])
        origins = np.array([request.origin for request in requests], np.int64)
        counts = np.array([request.count for request in requests], float)
        placed = np.array([-1 if r.placed is None else r.placed for r in requests], np.int64)
        service.ledger.served(decisions.rows, hosts, origins, counts, placed)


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
