"""`place` behind a pipe: whatever lines are waiting are decided together."""

import time
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, counted
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import TEN_YEARS, Verdict, written
from pagemig.live._requests import Request, admit, observe, request_of
from pagemig.live.service._log import log
from pagemig.live.service._service import Service
from pagemig.live.service._settings import PlaceConfig, reading_as_trained, trained_time_format
from pagemig.live.service._stdin import waiting_lines
from pagemig.live.service.moves._mover import TICK
from pagemig.readers.log._options import check_options
from pagemig.readers.log._stream import LineParser, TrainedReading

_LEAST_SILENCE = 2.0  # seconds without a line, before a period's counts are taken to be complete


class _Line(NamedTuple):
    """A line that could be read."""

    number: int
    request: Request
    written_time: str | None
    has_count: bool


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
        self._waiting: list[_Line] = []
        self._skipped: dict[int, object] = {}  # why, by the number of the line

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
        self._finish()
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
                request = request_of(self._fleet, row.place, row.time, row.object, row.placed)
                if row.count is not None:
                    self._fleet.by_periods("a count")
                    request.count = row.count
            except InputError as error:
                self._skipped[self._read] = error
            else:
                self._offer(_Line(self._read, request, row.written_time, row.count is not None))
        if lines:
            self._decide()

    def _offer(self, line: _Line) -> None:
        self._waiting.append(line)

    def _finish(self) -> None:
        self._decide()

    def _decide(self) -> None:
        """Report the lines that were skipped, and act on the others that are waiting."""
        service, lines, self._waiting = self._service, self._waiting, []
        refused = admit(self._fleet, [line.request for line in lines], strict=False)
        self._skipped |= {lines[i].number: error for i, error in refused.items()}
        for number in sorted(self._skipped):
            log.warning(f"line {number} was skipped: {self._skipped[number]}")
        service.ledger.skipped_lines += len(self._skipped)
        self._skipped = {}
        lines = [line for i, line in enumerate(lines) if i not in refused]
        if not lines:
            return
        self._decided += len(lines)
        service.note_input()
        lines = [line for line in lines if line.request.count]
        requests = [line.request for line in lines]
        service.meet(request.object for request in requests)
        decisions = observe(self._fleet, requests)
        hosts = service.act(decisions, written_times=[line.written_time for line in lines])
        origins = np.array([request.origin for request in requests], np.int64)
        counts = np.array([request.count for request in requests], float)
        service.ledger.served(decisions.rows, hosts, origins, counts)


class PeriodLines(Lines):
    """Feeds a model with periods of time, whose ends are told by the times of the lines."""

    def __init__(self, service: Service, config: PlaceConfig) -> None:
        super().__init__(service, config)
        self._periods, self._clock = self._fleet.by_periods("this input"), self._fleet.clock
        self._now = self._clock.now  # the latest time that was believed
        self._open: int | None = None  # the start of the open period
        self._first: int | None = None  # the start of the first period of this run
        self._periods_seen = 0
        self._whole_counts = True  # whether every line so far held the count of a whole period
        self._last_line_at = time.monotonic()
        # Where training summed shorter rows, a line on the hour is not known to be a whole period's
        # until a second period has begun with no line in between.
        summed = self._fleet.model.provenance.setting("period") is not None
        self._periods_to_be_sure = 2 if summed else 1

    def _take(self, lines: list[bytes]) -> None:
        super()._take(lines)
        silence = max(_LEAST_SILENCE, self._clock.lateness / SECOND)
        if lines:
            self._last_line_at = time.monotonic()
        elif (
            time.monotonic() > self._last_line_at + silence
            and self._periods_seen >= self._periods_to_be_sure
        ):
            self._close_whole_counts()

    def _finish(self) -> None:
        for verdict in self._clock.last_verdicts(
            self._periods.length, self._config.state is not None
        ):
            self._file(verdict)
        self._decide()
        if self._periods_seen and not self._service.stopping():
            self._close_whole_counts()

    def _offer(self, line: _Line) -> None:
        if line.request.time is None:
            line.request.time = time.time_ns()
        for verdict in self._clock.screen(line, line.request.time, self._periods.length):
            self._file(verdict)

    def _file(self, verdict: Verdict) -> None:
        """Put a line among those that wait, after closing the periods before its own."""
        line, start = verdict.item, self._periods.start_of(verdict.time)
        if not verdict.believed:
            why = f"its time, {written(verdict.time)}, is far ahead of the other lines'"
            self._skipped[line.number] = why
            return
        went_back, self._now = verdict.now < self._now, verdict.now
        self._whole_counts &= line.has_count and verdict.time == start
        if self._first is None:
            self._first = start
            self._tell_gap_after_history(start)
        if self._open is None or went_back or start > self._open:
            self._periods_seen += 1
            self._close(start)
        row = self._fleet.objects.rows.get(line.request.object)
        due = NO_TIME if row is None else int(self._periods.due(row))
        if self._whole_counts and 0 < due - start <= TEN_YEARS:
            since_end = self._now - (start + self._periods.length)
            if start < self._first or not 0 <= since_end < self._clock.lateness:
                over = self._periods.over(line.request.object, start, due)
                self._skipped[line.number] = f"{over}; if it was only slow, raise lateness="
                return
            line.request.time = due  # it is late but allowed for, and counts in the open period
        self._waiting.append(line)

    def _tell_gap_after_history(self, start: int) -> None:
        """Say so if periods are missing between what the placer knows and the first line."""
        objects = self._fleet.objects
        due = int(self._periods.due(objects.all_rows()).max(initial=NO_TIME))
        if due != NO_TIME and (missing := (start - due) // self._periods.length) > 1:
            log.info(
                f"no line covers the {counted(missing, 'period')} from {written(due)}, so they "
                "count as periods without requests"
            )

    def _close_whole_counts(self) -> None:
        """Close the open period without waiting for a later line, if its counts are all there."""
        if self._whole_counts and self._open == self._now:
            self._close(self._now + self._periods.length)

    def _close(self, end: int) -> None:
        self._decide()
        self._open = end
        decisions = self._fleet.advance(end)
        for period_end in np.unique(decisions.times).tolist():
            self._service.end_period(period_end)
        self._service.act(decisions, last_only=True)
