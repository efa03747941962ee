"""What the service tells the operator by itself, each thing once."""

import logging
import time
from itertools import islice

from pagemig.core._durations import SECOND
from pagemig.core._errors import counted, listed
from pagemig.live._fleet import Fleet
from pagemig.live.service._log import log
from pagemig.live.service._settings import PlaceConfig


class Notices:
    """Looks at the fleet for what should be said.

    Attributes:
        stuck: How many objects should leave their host, and are getting nowhere.
    """

    def __init__(self, fleet: Fleet, config: PlaceConfig) -> None:
        self._fleet, self._config = fleet, config
        self._told_assumed, self._guesses_told = config.locate is not None, 0
        self.stuck, self._astray, self._astray_since = 0, 0, 0.0

    def announce(self, source: str) -> None:
        """Write the log's first lines. `source` names the input."""
        fleet, config = self._fleet, self._config
        forecaster = fleet.model.provenance.setting("model.name") or "custom"
        pace = "each request" if fleet.sites.period is None else f"every {fleet.sites.period}"
        action = "this is a dry run, which prints moves and makes none"
        if config.shadow:
            action = "this is a shadow run, which moves the objects only in thought"
        if config.on_move is not None:
            action = f"moves are made by {config.on_move[0]}, {config.parallel_moves} at a time"
        hosts, replicas = counted(len(fleet.sites.hosts), "host"), fleet.sites.copies.shape[1]
        hosts += f", with {replicas} copies" * (replicas > 1)
        log.info(
            f"starting {fleet.policy_name} (model={forecaster}, D={fleet.model.D:g}) on "
            f"{hosts}, deciding {pace} from {source}; {action}"
        )
        if limits := fleet.engine.terms.limits:
            log.info(f"limits: {limits.described()}")
        if config.drain_file is None and fleet.engine.drained.any():
            drained = [fleet.hosts.names[host] for host in fleet.engine.drained.nonzero()[0]]
            log.info(f"drained: {listed(drained)}; an empty drain_file= ends that")

    def tell_assumptions(self) -> None:
        """Say that positions are assumed, and for each origin that it was guessed."""
        objects, guessed = self._fleet.objects, self._fleet.origins.guessed
        for name, origin in islice(guessed.items(), self._guesses_told, None):
            log.info(f"the model does not know {listed([name])}; it counts as {origin}, nearby")
        self._guesses_told = len(guessed)
        if self._told_assumed or objects.pinned[: len(objects.names)].all():
            return
        rows = objects.all_rows()
        if assumed := [objects.names[row] for row in rows[~objects.pinned[rows]].tolist()]:
            log.log(
                logging.INFO if self._config.on_move is None else logging.WARNING,
                f"nothing says where the objects really are ({listed(assumed, 3)}), so each is "
                "assumed to be where pagemig put it, at first the best host for its latest "
                "requests: set locate=, or send `placed`",
            )
            self._told_assumed = True

    def watch_drains(self) -> None:
        """After an evacuation, count the objects that are stuck, and warn when that begins."""
        fleet, terms, objects = self._fleet, self._fleet.engine.terms, self._fleet.objects
        if not (self._astray or terms.drained.any() or terms.limits or terms.restrictions):
            return
        rows = objects.all_rows()
        rows = rows[terms.astray(rows, objects.hosts[rows])]
        if len(rows) != self._astray:
            self._astray, self._astray_since = len(rows), time.monotonic()
        stuck, why = rows, "max_moves is used up, and no new period has begun"
        patience = fleet.on_the_clock and 2 * fleet.on_the_clock.length + fleet.clock.lateness
        if terms.limits.max_moves == 0:
            why = ""  # the placer has said so
        elif not patience or time.monotonic() < self._astray_since + patience / SECOND:
            stuck = rows[~terms.can_leave(rows, objects.hosts[rows])]
            why = "no move to an open host has worked"
        told = stuck[~terms.stranded(stuck)]
        if len(held := told[terms["held"][told]]):
            told, name = held, objects.names[held[0]]
            why = next(reason for reason, is_held in terms.holds.items() if is_held(name))
        if why and len(told) and len(stuck) > self.stuck:
            names = listed((objects.names[row] for row in told), 3)
            log.warning(f"{names} cannot leave a drained or forbidden host: {why}")
        self.stuck = len(stuck)
