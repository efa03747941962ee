"""The settings of `pagemig place`. `conf/place.yaml` explains each, and has its default."""

from dataclasses import dataclass
from typing import Any

from pagemig.core._errors import InputError, check_at_least, check_within
from pagemig.workload._config import MetricsServer, Reading


@dataclass
class LiveData(Reading):
    prometheus: MetricsServer


@dataclass
class PlaceConfig:
    model_path: str | None
    upgrade: bool
    policy: str | None
    replan_every: int | None
    forecaster: dict[str, Any] | None
    state: str | None
    save_every: float
    forget_after: float | None
    forget: list[str]
    warm: str | None
    header: list[str] | None
    lateness: float | None
    on_move: list[str] | None
    locate: list[str] | None
    locate_every: float
    command_timeout: float
    drain_file: str | None
    data: LiveData

    def check(self) -> None:
        for key in ("save_every", "forget_after", "lateness", "locate_every"):
            check_at_least(key, getattr(self, key) or 0, 0)
        check_within("command_timeout", self.command_timeout, 0.001, 86_400)
        if self.upgrade and None in (self.state, self.model_path):
            raise InputError("upgrade=true lets model_path= take over state=: set both")
        server = self.data.prometheus
        if server.url is None and any(value is not None for value in vars(server).values()):
            raise InputError("that setting is for a server: set data.prometheus.url too")
