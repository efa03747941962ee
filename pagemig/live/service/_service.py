"""What `place` does with decisions, and what it looks after between them, whatever its input."""

import json
import os
import sys
import time
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from pagemig.core._errors import InputError, counted, listed
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import written
from pagemig.live._decisions import Decisions
from pagemig.live._placer import Placer
from pagemig.live.service._commands import Command
from pagemig.live.service._mover import Mover
from pagemig.live.service._settings import PlaceConfig

TICK = 0.2  # seconds between two rounds while no input comes
_MOST_DRAIN_BYTES = 1 << 20


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    tell(f"warning: {text}")


class Duty:
    def __init__(
        self, placer: Placer, config: PlaceConfig, state: Path | None, stopping: Callable[[], bool]
    ) -> None:
        self.placer, self.fleet, self.stopping = placer, placer._fleet, stopping
        self._config, self._state = config, state

        def command(key: str, *fields: str) -> Command | None:
            words = getattr(config, key)
            return None if words is None else Command(key, words, fields, config.command_timeout)

        move, locate = command("on_move", "object", "site", "previous"), command("locate", "object")
        self.mover = Mover(self.fleet, move, locate, config.locate_every, warn, stopping)
        self._drain_text: str | None = None
        self._unsaved, self._guesses_told = False, 0
        self._save_at = self._evacuate_at = 0.0

    def begin(self) -> None:
        self._read_drains()
        if self._config.drain_file is None and (drained := self.placer.drained):
            tell(f"drained: {listed(drained)}; an empty drain_file= ends that")
        self.mover.meet(list(self.fleet.objects.rows))
        self.save()  # so that an unwritable place is found now, not at the first interval
        self.tend()

    def act(
        self,
        orders: Decisions,
        times: Sequence[str | None] | None = None,
        last_only: bool = False,
    ) -> None:
        """Carry out and print the moves. `times` are the orders' times as the input wrote them."""
        self._unsaved = True
        for i, decision in self.mover.carry_out(orders, last_only):
            when = None if orders.times[i] == NO_TIME else written(int(orders.times[i]))
            move = {"time": when if times is None else times[i], "object": decision.object}
            print(json.dumps(move | {"from": decision.previous, "site": decision.site}), flush=True)

    def tend(self) -> None:
        """Call this between batches, and often while there are none."""
        self._read_drains()
        self.mover.look_around()
        if time.monotonic() >= self._evacuate_at:
            if len((orders := self.fleet.evacuate()).rows):
                self.act(orders)
            self._evacuate_at = time.monotonic() + 1
        guessed = self.fleet.origins.guessed
        for name, origin in islice(guessed.items(), self._guesses_told, None):
            tell(f"note: the model does not know {listed([name])}; it counts as {origin}, nearby")
        self._guesses_told = len(guessed)
        if self.mover.changed or (self._unsaved and time.monotonic() >= self._save_at):
            try:
                self.save()
            except InputError as error:  # a full disk need not stop the decisions
                warn(str(error))

    def save(self) -> None:
        self._save_at, self.mover.changed = time.monotonic() + self._config.save_every, False
        if self._config.forget_after is not None and self._unsaved:
            idle = self.placer.forget_idle(self._config.forget_after)
            self.mover.forget(idle)
            if idle:
                tell(f"forgot {counted(len(idle), 'idle object')}: {listed(idle, 4)}")
        if self._state is not None:
            self.placer.save(self._state)
        self._unsaved = False

    def _read_drains(self) -> None:
        """A file that is missing drains nothing, and one that cannot be used changes nothing."""
        if (path := self._config.drain_file) is None:
            return
        try:
            with open(os.path.expanduser(path), encoding="utf-8-sig", errors="replace") as file:
                text = file.read(_MOST_DRAIN_BYTES)
        except FileNotFoundError:
            text = ""
        except OSError as error:
            if self._drain_text != str(error):
                warn(f"cannot read {path} ({error.strerror}), so the drains stay as they are")
            self._drain_text = str(error)
            return
        if text != self._drain_text:
            self._drain_text = text
            self._drain(path, [line.partition("#")[0].strip() for line in text.splitlines()])

    def _drain(self, path: str, names: list[str]) -> None:
        hosts, before = self.fleet.sites.names, self.fleet.engine.drained
        found = {name: self.fleet.hosts.index(name) for name in names if name}
        drained = np.isin(np.arange(len(hosts)), list(found.values()))
        if unknown := [name for name, host in found.items() if host < 0]:
            drained |= before  # it may be a misspelling of one of them
            warn(
                f"{path} names {listed(unknown)}, but the hosts are {listed(hosts)}; until that is "
                "corrected, none is undrained"
            )
        if drained.all():
            warn(f"{path} would drain every host, so the drains stay as they are")
        elif (drained != before).any():
            self.fleet.set_drained(drained)
            tell(f"drained: {listed(self.placer.drained) or 'no host'}")
            self.mover.changed, self._evacuate_at = True, 0.0
