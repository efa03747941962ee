"""The settings of `pagemig place`. `conf/place.yaml` explains each, and has its default."""

from dataclasses import dataclass, replace
from typing import Any

from pagemig.core._durations import SECOND, parse_duration
from pagemig.core._errors import InputError, check_at_least, check_within
from pagemig.core._spaces import Period
from pagemig.live.service.moves._commands import Command
from pagemig.model._model import Model
from pagemig.workload._config import MetricsServer, Reading
from pagemig.workload._limits import AskedLimits


@dataclass
class LiveData(Reading):
    """How the input and the history are read."""

    prometheus: MetricsServer
    objects: str | None


@dataclass
class PlaceConfig:
    """All settings. Times are in seconds."""

    model_path: str | None
    upgrade: bool
    policy: str | None
    replan_every: int | None
    forecaster: dict[str, Any] | None
    state: str | None
    save_every: float
    forget_after: Any
    forget: list[str]
    warm: str | None
    header: list[str] | None
    lateness: float | None
    on_move: list[str] | None
    locate: list[str] | None
    locate_every: float
    command_timeout: float
    parallel_moves: int
    drain_file: str | None
    manage_file: str | None
    pause_file: str | None
    shadow: bool
    capacity: Any
    overload: float | None
    slots: Any
    max_moves: Any
    metrics_port: int | None
    metrics_host: str
    stale_after: float | None
    data: LiveData

    def check(self) -> None:
        """Raise `InputError` for a value that is out of range, or for two that do not fit."""
        for key in ("save_every", "lateness", "locate_every", "stale_after"):
            check_at_least(key, getattr(self, key) or 0, 0)
        check_within("command_timeout", self.command_timeout, 0.001, 86_400)
        check_within("parallel_moves", self.parallel_moves, 1, 256)
        check_within("metrics_port", self.metrics_port or 0, 0, 65_535)
        if not self.metrics_host:
            raise InputError("metrics_host is empty: give an address, or 0.0.0.0 for all of them")
        parse_duration(self.forget_after or 0, "forget_after")
        self.commands()
        self.data.check_for(self.data.prometheus)
        self.limits().check()
        if self.shadow and self.on_move is not None:
            raise InputError("shadow=true makes no move: set on_move=null, or drop shadow")
        if self.upgrade and None in (self.state, self.model_path):
            raise InputError("upgrade=true lets model_path= take over state=: set both")
        server = self.data.prometheus
        if server.url is None and any(value is not None for value in vars(server).values()):
            raise InputError("that setting is for a server: set data.prometheus.url too")

    def limits(self) -> AskedLimits:
        """Collect the limits that replace those of the model or the state."""
        objects = self.data.objects
        return AskedLimits(self.capacity, self.overload, self.slots, self.max_moves, objects)

    def commands(self) -> tuple[Command | None, Command | None]:
        """Make the commands `on_move` and `locate`. Raise `InputError` if one cannot be run."""

        def command(key: str, *fields: str) -> Command | None:
            words = getattr(self, key)
            return None if words is None else Command(key, words, fields, self.command_timeout)

        return command("on_move", "object", "site", "previous", "leader"), command(
            "locate", "object"
        )

    def longest_silence(self, period: Period | None, lateness: float) -> float:
        """Tell after how many seconds without input the service is unhealthy."""
        if self.stale_after is not None:
            return self.stale_after
        if period is None or not period.timed:
            return 600.0
        return 2 * period.length / SECOND + lateness + 10


@dataclass
class PlanConfig(PlaceConfig):
    """The settings of `pagemig plan`. It takes those of `place`, so that one file serves both."""

    ahead: Any

    def check(self) -> None:
        """Raise `InputError` for a value that is out of range, or for two that do not fit."""
        PlaceConfig.check(replace(self, on_move=None))
        parse_duration(self.ahead, "ahead")
        if self.state is None and self.model_path is None:
            raise InputError("plan needs a placer: set state=FILE, or model_path= with warm=")


def reading_as_trained(reading: LiveData, model: Model) -> LiveData:
    """Fill in from training what `reading` leaves open, but for the format of the times."""
    provenance = model.provenance
    usual = {key: provenance.setting(f"data.{key}") for key in reading.meaning()}
    usual |= {"time_format": None, "decimal": usual["decimal"] or provenance.trained_on.decimal}
    if (reading.prometheus.url is None) != (provenance.setting("data.prometheus.url") is None):
        usual["rate"] = None  # a query and a file may well differ in that
    return replace(reading, **{k: v for k, v in usual.items() if getattr(reading, k) is None})


def trained_time_format(model: Model) -> str | None:
    """Tell how the times of the training log were read."""
    asked: str | None = model.provenance.setting("data.time_format")
    return asked or model.provenance.trained_on.time_format
