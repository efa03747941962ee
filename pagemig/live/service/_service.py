"""What `place` looks after from its start to its end, whatever its input."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from pagemig.core._durations import SECOND, parse_duration
from pagemig.core._errors import InputError, counted, listed
from pagemig.live._placer import Placer, fleet_of
from pagemig.live.service._actor import Actor
from pagemig.live.service._log import Repeats, log
from pagemig.live.service._measures import measure
from pagemig.live.service._metrics import MetricsEndpoint, Snapshot
from pagemig.live.service._notices import Notices
from pagemig.live.service._settings import PlaceConfig
from pagemig.live.service._signals import Signals

_SUMMARY_EVERY = 600.0  # seconds
_SNAPSHOT_EVERY = 0.1


class Service:
    """Stands between an input and the operator.

    The input feeds `fleet`, hands the decisions to `actor`, and calls `look_after` often.

    Args:
        placer: Loaded or resumed.
        config: The settings.
        signals: They tell whether the service is to stop.
        repeats: The filter that counts the log's warnings.
        resumed: Whether the placer comes from the state file.
    """

    def __init__(
        self, placer: Placer, config: PlaceConfig, signals: Signals, repeats: Repeats, resumed: bool
    ) -> None:
        fleet = self.fleet = fleet_of(placer)
        self.actor, self._notices = (
            Actor(placer, config, signals, self._publish),
            Notices(fleet, config),
        )
        self.stopping, self.resumed, self.ledger = signals.stopping, resumed, self.actor.ledger
        self._placer, self._config, self._repeats = placer, config, repeats
        if config.metrics_port is not None:
            fleet.engine.watch_forecasts()
        self._server: MetricsEndpoint | None = None
        self._has_new_input = False
        # These times are by the monotonic clock.
        self._last_input = time.monotonic()
        self._snapshot_at = self._forget_at = 0.0
        self._summary_at = time.monotonic() + _SUMMARY_EVERY

    @contextmanager
    def running(self, source: str, remarks: list[str]) -> Iterator[None]:
        """Start, and afterwards save and sum up. `source` names the input, for the first line.

        Raises:
            InputError: The state cannot be saved, or the metrics cannot be served.
        """
        config = self._config
        with ExitStack() as stack:
            stack.callback(self.actor.close)
            if config.metrics_port is not None:
                address = config.metrics_host, config.metrics_port
                self._server = MetricsEndpoint(*address, self._snapshot())
                stack.callback(self._server.close)
            self.actor.saver.save()  # so that an unwritable place is found now
            self._notices.announce(source)
            if self._server is not None:
                log.info(f"serving {self._server.url}/metrics and /healthz")
            for remark in remarks:
                log.info(remark)
            self.actor.refresh_files()
            self.actor.recover(self.resumed)
            self.meet(list(self.fleet.objects.rows))
            self._last_input = time.monotonic()
            self.look_after()
            try:
                yield
            except (InputError, BrokenPipeError):
                self._end()
                raise
            self._end()

    def _end(self) -> None:
        self._notices.tell_assumptions()
        self._notices.watch_drains()
        self._forget_idle()
        self.actor.save_at_the_end()
        self._repeats.show_counts(math.inf)
        log.info(f"stopped: {self._summary()}")

    def note_input(self) -> None:
        """Record that usable input has come, which keeps the service healthy."""
        self._last_input, self._has_new_input = time.monotonic(), True

    def meet(self, names: Iterable[str]) -> None:
        """Find those of the objects that have not been looked for yet."""
        self.actor.finder.meet(names, self._publish)

    def close_periods(self, end: int, is_late: bool) -> None:
        """Have the actor close the periods up to `end`, and free the slots of idle objects."""
        self.actor.close_periods(end, is_late)
        if self.fleet.engine.terms.limits.has_slots:
            self._forget_idle()

    def look_after(self) -> None:
        """Do what is due apart from deciding. Call it between batches, and often without any."""
        self.actor.refresh_files()
        self.actor.finder.look_around()
        self._notices.tell_assumptions()
        if self.actor.evacuate_if_due():
            self._notices.watch_drains()
        if time.monotonic() >= self._forget_at:
            self._forget_idle()
        self.actor.save_if_due()
        self._repeats.show_counts(time.monotonic())
        if time.monotonic() >= self._summary_at:
            log.info(f"so far: {self._summary()}")
            self._summary_at = time.monotonic() + _SUMMARY_EVERY
        self._publish()

    def _forget_idle(self) -> None:
        """Drop the idle objects, unless no input has come since the last time."""
        self._forget_at, longest = (
            time.monotonic() + self._config.save_every,
            self.fleet.engine.terms.limits.forget_after,
        )
        if self._config.forget_after is not None:
            longest = parse_duration(self._config.forget_after, "forget_after")
        if longest is None or not self._has_new_input:
            return
        self._has_new_input = False
        if idle := self._placer.forget_idle(longest / SECOND):
            self.actor.finder.forget(idle)
            self.ledger.forget_unused_rows()
            if self.actor.mover is not None:
                self.actor.mover.retries.forget(idle)
            self.actor.saver.has_news = True
            log.info(f"forgot {counted(len(idle), 'idle object')}: {listed(idle, 4)}")

    def _summary(self) -> str:
        return self.ledger.summary(self.actor.failures)

    def _publish(self) -> None:
        if self._server is not None and time.monotonic() >= self._snapshot_at:
            self._server.snapshot = self._snapshot()
            self._snapshot_at = time.monotonic() + _SNAPSHOT_EVERY

    def _snapshot(self) -> Snapshot:
        fleet, ledger = self.fleet, self.ledger
        values = measure(fleet, ledger, self.actor.mover, self._repeats.total, self._notices.stuck)
        end = None if ledger.last_period_end is None else ledger.last_period_end / SECOND
        stale_after = self._config.longest_silence(fleet.sites.period, self._placer.lateness)
        return Snapshot(values, end, self._last_input, stale_after, self.actor.saver.error)
