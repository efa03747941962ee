"""Acting on decisions: making or printing the moves, with the state and the journal kept true."""

import json
import math
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import HOUR, SECOND
from pagemig.core._trace import NO_TIME
from pagemig.live._ahead import soon_undone
from pagemig.live._clock import written
from pagemig.live._decisions import Decisions
from pagemig.live._placer import Placer, fleet_of
from pagemig.live._state import copy_of
from pagemig.live.service._ledger import Ledger
from pagemig.live.service._log import log
from pagemig.live.service._saver import Saver
from pagemig.live.service._settings import PlaceConfig
from pagemig.live.service._signals import Signals
from pagemig.live.service._watched import watched_files
from pagemig.live.service.moves._commands import Runners
from pagemig.live.service.moves._finder import Finder
from pagemig.live.service.moves._journal import Journal
from pagemig.live.service.moves._mover import Mover, take_back
from pagemig.live.service.moves._orders import Order, orders_in
from pagemig.live.service.moves._recovery import recover, unfinished

_EVACUATE_EVERY = 1.0  # seconds


class Actor:
    """Turns a placer's decisions into moves, as far as the operator's files allow.

    Args:
        placer: Loaded or resumed.
        config: The settings.
        signals: They tell whether the service is to stop.
        publish: Is called often while commands run, to keep the metrics fresh.

    Attributes:
        mover: Runs `on_move`, or is None in a dry run.
    """

    def __init__(
        self, placer: Placer, config: PlaceConfig, signals: Signals, publish: Callable[[], None]
    ) -> None:
        fleet = self.fleet = fleet_of(placer)
        self._config, self._signals, self._publish = config, signals, publish
        self.stopping, self.ledger = signals.stopping, Ledger(fleet)
        self._runners, self.saver = (
            Runners(config.parallel_moves),
            Saver(placer, config.state, config.save_every),
        )
        move, locate = config.commands()
        self.finder = Finder(fleet, locate, config.locate_every, self._runners, self.stopping)
        self._journal = self.mover = None
        if move is not None:
            self._journal = (
                Journal(Path(os.path.expanduser(config.state))) if config.state else None
            )
            self.mover = Mover(fleet, move, self.finder, self._runners, self._journal)
        placement, rows = fleet.objects.placement, fleet.objects.all_rows()
        placement.made_at[rows] = placement.moved_at[rows]
        self._watched = watched_files(fleet, config)
        self._evacuate_at = 0.0  # by the monotonic clock

    def save_at_the_end(self) -> None:
        """Save the state. Raise `InputError` if that fails."""
        self.saver.save()
        if self._journal is not None:
            self._journal.clear()

    def close(self) -> None:
        """Wait for the commands that still run, and let go of the journal."""
        self._runners.shutdown()
        if self._journal is not None:
            self._journal.close()

    def recover(self, resumed: bool) -> None:
        """Learn what has become of the moves of a run that was killed, before any other is made."""
        if self._journal is None or self.mover is None:
            return
        entries, timeout = self._journal.left_over(), self._config.command_timeout
        cut_off = unfinished(entries)
        if cut_off and not self._journal.outwait(cut_off, timeout, lambda: not self.stopping()):
            return
        entries = entries if resumed else []
        self._journal.open(entries)
        self.mover.repeat(recover(self.fleet, entries, self.finder))
        self.saver.is_urgent |= bool(entries)
        for move in self.mover.carry_out(self._publish, self.stopping):
            self._report(move, None)

    def close_periods(self, end: int, is_late: bool = False) -> None:
        """Close the periods up to `end`, and act. Real moves are made only for the last of them.

        `is_late` is as for `act`.
        """
        objects = self.fleet.objects
        rows = objects.all_rows()
        before, ended = objects.hosts[rows], NO_TIME
        self.before_deciding(end)
        for decisions in self.fleet.closing(end):
            for period_end in np.unique(decisions.times[decisions.times > ended]).tolist():
                self.ledger.end_period(ended := period_end)
            if self.mover is None:
                self.act(decisions.take(np.argsort(decisions.times, kind="stable")))
        if self.mover is not None:
            objects.placement.moved_at[rows] = objects.placement.made_at[rows]
            self.act(
                Decisions(rows, np.full(len(rows), end), before, objects.hosts[rows]),
                new_period=True,
                is_late=is_late,
            )

    def before_deciding(self, end: int) -> None:
        """Get ready to decide on the period that ends at `end`, in nanoseconds since 1970."""
        self.refresh_files()
        if self.mover is not None:
            self.mover.retries.look_again(end)

    def act(
        self,
        decisions: Decisions,
        written_times: Sequence[str | None] | None = None,
        new_period: bool = False,
        is_late: bool = False,
        until: float = math.inf,
    ) -> Array:
        """Make and print the moves among the decisions.

        Args:
            decisions: What the fleet has just decided.
            written_times: The time of each as the input wrote it.
            new_period: Whether they are the first of a period.
            is_late: Whether that period is mostly over, so that a move for it alone is not made.
            until: A time in seconds since 1970. Once one move has ended and that time has come,
                those that still wait are left to the next decision.

        Returns:
            (decisions,) the host that the object was really on after each.
        """
        self.saver.has_news, mover = True, self.mover
        moves = np.flatnonzero(decisions.hosts != decisions.previous)
        if len(moves):
            decisions = self._without_needless(decisions, is_late)
            moves = np.flatnonzero(decisions.hosts != decisions.previous)
        if mover is None or len(moves) == 0:
            orders = orders_in(decisions, moves, self.fleet.restrictions)
            for move in sorted(orders, key=lambda order: order.rank):
                self._report(move, written_times)
            return decisions.hosts
        arrivals: dict[int, int] = {}
        failures, counts_moves = (
            mover.failures,
            self.fleet.engine.terms.limits.max_moves is not None,
        )

        def give_up() -> bool:
            begun = bool(arrivals) or mover.failures > failures
            unrecorded = counts_moves and self.saver.error is not None
            return self.stopping() or unrecorded or (begun and time.time() > until)

        mover.add(decisions)
        if new_period and counts_moves:  # so that the journal counts the moves of a saved period
            self.saver.is_urgent = True
            self.save_if_due()
        for move in mover.carry_out(self._between_moves, give_up):
            arrivals[move.number] = move.host
            self._report(move, written_times)
        return _real_hosts(decisions, arrivals)

    def _without_needless(self, decisions: Decisions, is_late: bool) -> Decisions:
        """Take back the moves of objects that are kept still, and if `is_late` the short-lived."""
        fleet = self.fleet
        dropped = fleet.engine.terms["held"][decisions.rows]
        if is_late:
            twin = copy_of(fleet)
            rows = twin.objects.find([fleet.objects.names[row] for row in decisions.rows.tolist()])
            if (undone := soon_undone(twin, decisions._replace(rows=rows))).any():
                log.info(
                    "this period is mostly over, so moves that the next would undo are not made: "
                    f"{undone.sum():,}"
                )
            dropped = dropped | undone
        if not dropped.any():
            return decisions
        take_back(fleet, decisions.take(dropped))
        at = fleet.objects.hosts[decisions.rows]
        previous, hosts = (np.where(dropped, at, way) for way in decisions[2:])
        return decisions._replace(previous=previous, hosts=hosts)

    def _report(self, move: Order, written_times: Sequence[str | None] | None) -> None:
        """Note and charge a move that was made, and print it as a line of JSON."""
        placement, hosts = self.fleet.objects.placement, self.fleet.sites.names
        placement.made_at[move.row] = max(placement.made_at[move.row], move.time)
        placement.moved_at[move.row] = max(placement.moved_at[move.row], move.time)
        self.ledger.moved(move)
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
        assert self.mover is not None
        if self.refresh_files():
            self.mover.add(self._forced_moves(), urgent=True)
        if self.saver.is_rested:
            self.save_if_due()
        self._publish()

    def _forced_moves(self) -> Decisions:
        """Evacuate. If the input is of the present, that happens at the machine's time."""
        fleet, now = self.fleet, time.time_ns() // SECOND * SECOND
        period = fleet.on_the_clock.length if fleet.on_the_clock else 0
        self._look_again()
        is_present = now - fleet.clock.now < 3 * period + fleet.clock.lateness + HOUR
        return fleet.evacuate(now if is_present or self._config.data.prometheus.url else NO_TIME)

    def evacuate_if_due(self) -> bool:
        """Make the forced moves if it is time to look. One that fails leaves its turn to others."""
        self._look_again()
        if time.monotonic() < self._evacuate_at:
            return False
        failures = -1
        while self.failures > failures and not self.stopping():
            failures = self.failures
            if len((decisions := self._forced_moves()).rows):
                self.act(decisions)
        self._evacuate_at = time.monotonic() + _EVACUATE_EVERY
        return True

    def _look_again(self) -> None:
        if self.mover is not None:
            self.mover.retries.look_again(
                max(self.fleet.clock.now, self.ledger.last_period_end or NO_TIME)
            )

    def refresh_files(self) -> bool:
        """Read the files that the operator may edit, and tell whether any has changed something."""
        if anew := self._signals.take_hangup():
            log.info("on SIGHUP, the watched files are read again; other settings need a restart")
        changed = sum(file.refresh(anew) for file in self._watched) > 0
        if changed:
            self.saver.is_urgent, self._evacuate_at = True, 0.0
        return changed

    def save_if_due(self) -> None:
        """Save the state if that is due. The journal is then no longer needed."""
        self.saver.is_urgent |= self.finder.changed
        self.finder.changed = False
        if self.saver.save_if_due() and self._journal and self.mover and not self.mover.running:
            self._journal.clear()

    @property
    def failures(self) -> int:
        """How many moves have failed."""
        return 0 if self.mover is None else self.mover.failures


def _real_hosts(decisions: Decisions, arrivals: dict[int, int]) -> Array:
    """Tell where each decision's object really was, if only these decisions were carried out."""
    hosts = []
    now_at: dict[int, int] = {}
    ways = zip(decisions.rows.tolist(), decisions.previous.tolist(), strict=True)
    for number, (row, previous) in enumerate(ways):
        now_at[row] = arrivals.get(number, now_at.get(row, previous))
        hosts.append(now_at[row])
    return np.array(hosts, np.int64)
