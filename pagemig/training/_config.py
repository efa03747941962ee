"""The types of the settings, and their checks. The values and their meaning are in `conf/`."""

import re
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
from pagemig.core._layouts import Replication
from pagemig.core._sizes import MAX_HORIZON
from pagemig.core._spaces import Period
from pagemig.workload._config import Data
from pagemig.workload._limits import AskedLimits
from pagemig.workload._periods import asked_period

# What `optimize=` may name: the rolling policies, for their ratios, and the figures of an epoch.
FIGURES_OF_VALIDATION = (
    *("hedge", "plan", "decay", "timetable", "val_loss", "val_q", "val_error", "val_ratio"),
    *("val_robust_ratio", "val_robust_budget_ratio", "val_rolling_q", "val_rolling_ratio"),
)


def figure_name(setting: str) -> str:
    """Read `optimize=`, which may name a policy's ratio as MLflow or a sweep's table does."""
    return re.sub(r"^validation(_ratio)?[./]", "", setting)


class Durations(NamedTuple):
    """The settings that are durations, parsed."""

    period: Period | None  # None if none is asked for
    seasons: tuple[int, ...]  # nanoseconds
    cooldown: int  # nanoseconds
    retrain_every: Period | None


@dataclass
class RobustSettings:
    """The settings under `robust`."""

    q: float
    eps: float
    tolerance: float
    fallback: str | None
    budget: float


@dataclass
class LazySettings:
    """The settings under `lazy`."""

    eps: float


@dataclass
class Config:
    """The settings of `train` and `evaluate`."""

    data: Data
    model: dict[str, Any]  # `name`, `_target_`, and the arguments of that class
    D: float
    move_overhead: float
    replicas: int
    reads: str
    handover: float | None
    write_share: float | None
    cooldown: Any
    capacity: Any
    overload: Any
    slots: Any
    max_moves: Any
    forget_after: Any
    period: Any
    season: Any
    horizon: int | None
    seed: int
    models_dir: str
    model_path: str | None
    start_from: str | None
    predictions: str | None
    s_hat: str
    robust: RobustSettings
    lazy: LazySettings
    replan_every: int
    retrain_every: Any
    policies: dict[str, Any]
    scheduler: str | None
    mlflow_experiment: str | None
    optimize: str | None
    experiment: Any = None

    def durations(self) -> Durations:
        """Parse the durations. Raise InputError if one is no duration."""
        listed = self.season if isinstance(self.season, list | tuple) else [self.season]
        seasons = [season for season in listed if season not in (None, "none")]
        return Durations(
            period=asked_period(self.period),
            seasons=tuple(parse_duration(season, "season") for season in seasons),
            cooldown=parse_duration(self.cooldown or 0, "cooldown"),
            retrain_every=asked_period(self.retrain_every, "retrain_every"),
        )

    def replication(self) -> Replication:
        """Gather the settings of the copies."""
        ops = self.data.read_ops or [], self.data.write_ops or []
        return Replication(self.replicas, self.reads, self.handover, self.write_share, *ops)

    def limits(self) -> AskedLimits:
        """Gather the settings of the limits."""
        shared = self.capacity, self.overload, self.slots, self.max_moves
        return AskedLimits(*shared, self.data.object_table, self.forget_after)

    def check(self) -> None:
        """Raise InputError for the first setting that is out of its range."""
        check_move_cost(self.D)
        check_at_least("move_overhead", self.move_overhead, 0)
        check_within("horizon", 1 if self.horizon is None else self.horizon, 1, MAX_HORIZON)
        self.durations()
        self.replication().check()
        self.limits().check()
        check_within("seed", self.seed, 0, 2**32 - 1)
        check_share("robust.q", self.robust.q)
        check_share("robust.eps", self.robust.eps, one_allowed=True)
        check_at_least("robust.tolerance", self.robust.tolerance, 0)
        check_at_least("robust.budget", self.robust.budget, 0)
        if self.s_hat not in ("auto", "likeliest", "matched"):
            raise InputError(f"s_hat={self.s_hat} is unknown: use auto, likeliest or matched")
        check_share("lazy.eps", self.lazy.eps, one_allowed=True)
        check_at_least("replan_every", self.replan_every, 1)
        if self.optimize is not None and figure_name(self.optimize) not in FIGURES_OF_VALIDATION:
            raise InputError(
                f"optimize={self.optimize} is no figure of validation, and the test part is never "
                f"searched on: use one of {', '.join(FIGURES_OF_VALIDATION)}"
            )
        if not {"name", "_target_"} <= self.model.keys():
            raise InputError("a model's YAML file needs `name` and `_target_`: add what is missing")
        self.data.check()
        if self.experiment is not None:
            self.experiment.check()
