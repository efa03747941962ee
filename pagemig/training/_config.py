"""The types of the settings, and their checks. The values and their meaning are in `conf/`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pagemig.core._durations import parse_duration
from pagemig.core._errors import (
    InputError,
    check_at_least,
    check_move_cost,
    check_share,
    check_within,
)
from pagemig.core._sizes import MAX_HORIZON
from pagemig.core._spaces import Period
from pagemig.workload._config import Data
from pagemig.workload._periods import asked_period


class Durations(NamedTuple):
    """The settings that are durations, parsed."""

    period: Period | None  # None if none is asked for
    seasons: tuple[int, ...]  # nanoseconds
    cooldown: int  # nanoseconds


@dataclass
class Robust:
    """The settings under `robust`."""

    q: float
    eps: float
    tolerance: float
    fallback: str | None


@dataclass
class Lazy:
    """The settings under `lazy`."""

    eps: float


@dataclass
class Config:
    """The settings of `train` and `evaluate`."""

    data: Data
    model: dict[str, Any]  # `name`, `_target_`, and the arguments of that class
    D: float
    move_overhead: float
    cooldown: Any
    period: Any
    season: Any
    horizon: int | None
    seed: int
    models_dir: str
    model_path: str | None
    robust: Robust
    lazy: Lazy
    replan_every: int
    policies: dict[str, Any]
    scheduler: str | None
    mlflow_experiment: str | None
    experiment: Any = None

    def durations(self) -> Durations:
        """Parse `period`, `season` and `cooldown`. Raise InputError if one is no duration."""
        listed = self.season if isinstance(self.season, list | tuple) else [self.season]
        seasons = [season for season in listed if season not in (None, "none")]
        return Durations(
            period=asked_period(self.period),
            seasons=tuple(parse_duration(season, "season") for season in seasons),
            cooldown=parse_duration(self.cooldown or 0, "cooldown"),
        )

    def check(self) -> None:
        """Raise InputError for the first setting that is out of its range."""
        check_move_cost(self.D)
        check_at_least("move_overhead", self.move_overhead, 0)
        check_within("horizon", 1 if self.horizon is None else self.horizon, 1, MAX_HORIZON)
        self.durations()
        check_within("seed", self.seed, 0, 2**32 - 1)
        check_share("robust.q", self.robust.q)
        check_share("robust.eps", self.robust.eps, one_allowed=True)
        check_at_least("robust.tolerance", self.robust.tolerance, 0)
        check_share("lazy.eps", self.lazy.eps, one_allowed=True)
        check_at_least("replan_every", self.replan_every, 1)
        if not {"name", "_target_"} <= self.model.keys():
            raise InputError("a model's YAML file needs `name` and `_target_`: add what is missing")
        self.data.check()
        if self.experiment is not None:
            self.experiment.check()
