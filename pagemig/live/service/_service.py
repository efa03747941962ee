"""What `place` does with decisions, and what it looks after between them, whatever its input."""

import json
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import written
from pagemig.live._decisions import Decisions
from pagemig.live._placer import Placer, fleet_of
from pagemig.live.service._ledger import Ledger
from pagemig.live.service._log import Repeats, log
from pagemig.live.service._measures import measure
from pagemig.live.service._metrics import MetricsServer, Snapshot
from pagemig.live.service._settings import PlaceConfig
from pagemig.live.service._watched import DrainFile, ObjectsFile
from pagemig.live.service.moves._commands import Runners
from pagemig.live.service.moves._finder import Finder
from pagemig.live.service.moves._mover import Mover
from pagemig.live.service.moves._orders import Order, orders_in

_SUMMARY_EVERY = 600.0  # seconds
_SNAPSHOT_EVERY = 0.1
_EVACUATE_EVERY = 1.0


class Service:
    """Stands between an input and the operator.

    The input feeds `fleet`, hands the decisions to `act`, and calls `look_after` often.

    Args:
        placer: Loaded or resumed.
        config: The settings.
        stopping: Tells whether the service is to stop.
        repeats: The filter that counts the log's warnings.
    """

    def __init__(
        self, placer: Placer, config: PlaceConfig, stopping: Callable[[], bool], repeats: Repeats
    ) -> None:
        self.fleet, self.stopping = fleet_of(placer), stopping
        self.ledger = Ledger(self.fleet)
        self._placer, self._config, self._repeats = placer, config, repeats
        self._runners = Runners(config.parallel_moves)
        move, locate = config.commands()
        self._finder = Finder(self.fleet, locate, config.locate_every, self._runners, stopping)
        self._mover = None if move is None else Mover(self.fleet, move, self._finder, self._runners)
        self._watched: list[DrainFile | ObjectsFile] = []
        if config.drain_file:
            self._watched.append(DrainFile(self.fleet, config.drain_file))
        if config.data.objects not in (None, "none"):
            self._watched.append(ObjectsFile(self.fleet, str(config.data.objects)))
        if config.metrics_port is not None:
            self.fleet.engine.watch_forecasts()
        self._server: MetricsServer | None = None
        self._unsaved = self._must_save = self._told_assumed = self._has_new_input = False
        self._save_error: str | None = None
        self._guesses_told = 0
        # These times are by the monotonic clock.
        self._last_input = time.monotonic()
        self._save_at = self._quick_save_at = self._evacuate_at = self._snapshot_at = 0.0
        self._forget_at, self._summary_at = 0.0, time.monotonic() + _SUMMARY_EVERY

    @contextmanager
    def running(self, source: str, remarks: list[str]) -> Iterator[None]:
        """Start, and afterwards save and sum up. `source` names the input, for the first line.

        Raises:
            InputError: The state cannot be saved, or the metrics cannot be served.
        """
        config = self._config
        with ExitStack() as stack:
            stack.enter_context(self._runners)
            if config.metrics_port is not None:
                address = config.metrics_host, config.metrics_port
                self._server = MetricsServer(*address, self._snapshot())
                stack.callback(self._server.close)
            self._save()  # so that an unwritable place is found now, not at the first interval
            self._announce(source)
            for remark in remarks:
                log.info(remark)
            self._refresh_files()
            self.meet(list(self.fleet.objects.rows))
            self._last_input = time.monotonic()
            self.look_after()
            try:
                yield
            except (InputError, BrokenPipeError):
                self._end()
                raise
            self._end()

    def _announce(self, source: str) -> None:
        fleet, config = self.fleet, self._config
        forecaster = fleet.model.provenance.setting("model.name") or "custom"
        pace = "each request" if fleet.sites.period is None else f"every {fleet.sites.period}"
        action = "this is a dry run, which prints moves and makes none"
        if config.on_move is not None:
            action = f"moves are made by {config.on_move[0]}, {config.parallel_moves} at a time"
        log.info(
            f"starting {fleet.policy_name} (model={forecaster}, D={fleet.model.D:g}) on "
            f"{counted(len(fleet.sites), 'host')}, deciding {pace} from {source}; {action}"
        )
        if limits := fleet.engine.terms.limits:
            log.info(f"limits: {limits.described()}")
        if self._server is not None:
            log.info(f"serving {self._server.url}/metrics and /healthz")
        if config.drain_file is None and (drained := self._placer.drained):
            log.info(f"drained: {listed(drained)}; an empty drain_file= ends that")

    def _end(self) -> None:
        self._tell_assumptions()
        self._forget_idle()
        self._save()
        self._repeats.show_counts(math.inf)
        log.info(f"stopped: {self._summary()}")

    def note_input(self) -> None:
        """Record that usable input has come, which keeps the service healthy."""
        self._last_input, self._has_new_input = time.monotonic(), True

    def end_period(self, end: int) -> None:
        """Record that the period which ends at `end`, in nanoseconds since 1970, was decided."""
        self.ledger.end_period(end)
        if self._mover is not None:
            self._mover.begin_period(end)

    def meet(self, names: Iterable[str]) -> None:
        """Find those of the objects that have not been looked for yet."""
        self._finder.meet(names, self._publish)

    def act(
        self,
        decisions: Decisions,
        written_times: Sequence[str | None] | None = None,
        last_only: bool = False,
        until: float = math.inf,
    ) -> Array:
        """Make and print the moves among the decisions.

        Args:
            decisions: What the fleet has just decided.
            written_times: The time of each as the input wrote it.
            last_only: Whether an object's earlier decisions are for periods that are over.
            until: A time in seconds since 1970. Once one move has ended and that time has come,
                those that still wait are left to the next decision.

        Returns:
            (decisions,) the host that the object was really on after each.
        """
        self._unsaved = True
        moves = np.flatnonzero(decisions.hosts != decisions.previous)
        if self._mover is None or len(moves) == 0:
            for move in orders_in(decisions, moves, self.fleet.rules):
                self._report(move, written_times)
            return decisions.hosts
        arrivals: dict[int, int] = {}
        failures = self._mover.failures

        def give_up() -> bool:
            begun = bool(arrivals) or self._failures() > failures
            return self.stopping() or (begun and time.time() > until)

        self._mover.add(decisions, last_only)
        for move in self._mover.carry_out(self._between_moves, give_up):
            arrivals[move.number] = move.host
            self._report(move, written_times)
        return _real_hosts(decisions, arrivals)

    def _report(self, move: Order, written_times: Sequence[str | None] | None) -> None:
        """Charge a move, and print it as a line of JSON."""
        self.ledger.moved(move)
        hosts = self.fleet.sites.names
        when = None if move.time == NO_TIME else written(move.time)
        line = {
            "time": written_times[move.number] if written_times and move.number >= 0 else when,
            "object": self.fleet.objects.names[move.row],
            "from": hosts[move.previous],
            "site": hosts[move.host],
            "why": move.why,
            "expected_saving": None if move.saving is None else float(f"{move.saving:.6g}"),
        }
        print(json.dumps(line), flush=True)

    def _between_moves(self) -> None:
        """Heed a new drain at once, and keep the state and the metrics fresh while moves run."""
        assert self._mover is not None
        if self._refresh_files():
            self._mover.add(self.fleet.evacuate(), urgent=True)
        if time.monotonic() >= self._quick_save_at:
            self._save_if_due()
        self._publish()

    def look_after(self) -> None:
        """Do what is due apart from deciding. Call it between batches, and often without any."""
        self._refresh_files()
        self._finder.look_around()
        if self._mover is not None:
            self._mover.reopen_hosts(self.fleet.clock.now)
        self._tell_assumptions()
        if time.monotonic() >= self._evacuate_at:
            if len((decisions := self.fleet.evacuate()).rows):
                self.act(decisions)
            self._evacuate_at = time.monotonic() + _EVACUATE_EVERY
        if time.monotonic() >= self._forget_at:
            self._forget_idle()
        self._save_if_due()
        self._repeats.show_counts(time.monotonic())
        if time.monotonic() >= self._summary_at:
            log.info(f"so far: {self._summary()}")
            self._summary_at = time.monotonic() + _SUMMARY_EVERY
        self._publish()

    def _refresh_files(self) -> bool:
        """Read the files that the operator may edit, and tell whether any has changed something."""
        changed = sum(file.refresh() for file in self._watched) > 0
        if changed:
            self._must_save, self._evacuate_at = True, 0.0
        return changed

    def _tell_assumptions(self) -> None:
        """Say once that positions are assumed, and once for each origin that it was guessed."""
        objects, guessed = self.fleet.objects, self.fleet.origins.guessed
        for name, origin in islice(guessed.items(), self._guesses_told, None):
            log.info(f"the model does not know {listed([name])}; it counts as {origin}, nearby")
        self._guesses_told = len(guessed)
        if self._told_assumed or self._config.locate is not None:
            return
        if not objects.pinned[: len(objects.names)].all() and (assumed := self._assumed()):
            log.log(
                logging.INFO if self._mover is None else logging.WARNING,
                f"nothing says where the objects really are ({listed(assumed, 3)}), so each is "
                "assumed to be where pagemig put it, at first the best host for its latest "
                "requests: set locate=, or send `placed`",
            )
            self._told_assumed = True

    def _assumed(self) -> list[str]:
        """Name the objects whose position nothing has confirmed."""
        objects = self.fleet.objects
        rows = objects.all_rows()
        return [objects.names[row] for row in rows[~objects.pinned[rows]].tolist()]

    def _forget_idle(self) -> None:
        """Drop the idle objects, unless no input has come since the last time."""
        self._forget_at = time.monotonic() + self._config.save_every
        if self._config.forget_after is None or not self._has_new_input:
            return
        self._has_new_input = False
        if idle := self._placer.forget_idle(self._config.forget_after):
            self._finder.forget(idle)
            self.ledger.forget_unused_rows()
            if self._mover is not None:
                self._mover.retries.forget(idle)
            self._unsaved = True
            log.info(f"forgot {counted(len(idle), 'idle object')}: {listed(idle, 4)}")

    def _save_if_due(self) -> None:
        urgent = self._must_save or self._finder.changed
        if urgent or (self._unsaved and time.monotonic() >= self._save_at):
            try:
                self._save()
            except InputError as error:  # a full disk need not stop the decisions
                self._save_error, self._unsaved = str(error), True
                log.warning(self._save_error)

    def _save(self) -> None:
        begun = time.monotonic()
        self._save_at = begun + self._config.save_every
        self._must_save = self._finder.changed = False
        if self._config.state is not None:
            self._placer.save(self._config.state)
        if self._save_error is not None:
            log.info(f"{self._config.state} is being saved again")
        self._unsaved, self._save_error = False, None
        self._quick_save_at = begun + 10 * (time.monotonic() - begun)  # a tenth of the time at most

    def _failures(self) -> int:
        return 0 if self._mover is None else self._mover.failures

    def _summary(self) -> str:
        return self.ledger.summary(self._failures()) + " (a dry run)" * (self._mover is None)

    def _publish(self) -> None:
        if self._server is not None and time.monotonic() >= self._snapshot_at:
            self._server.snapshot = self._snapshot()
            self._snapshot_at = time.monotonic() + _SNAPSHOT_EVERY

    def _snapshot(self) -> Snapshot:
        fleet, ledger = self.fleet, self.ledger
        values = measure(fleet, ledger, self._mover, self._repeats.total)
        end = None if ledger.last_period_end is None else ledger.last_period_end / SECOND
        stale_after = self._config.longest_silence(fleet.sites.period, self._placer.lateness)
        return Snapshot(values, end, self._last_input, stale_after, self._save_error)


def _real_hosts(decisions: Decisions, arrivals: dict[int, int]) -> Array:
    """Tell where each decision's object really was, if only these decisions were carried out."""
    hosts = []
    now_at: dict[int, int] = {}
    ways = zip(decisions.rows.tolist(), decisions.previous.tolist(), strict=True)
    for number, (row, previous) in enumerate(ways):
        now_at[row] = arrivals.get(number, now_at.get(row, previous))
        hosts.append(now_at[row])
    return np.array(hosts, np.int64)
