"""The types of the settings, and their checks. The values and their meaning are in `conf/`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from pagemig.core._errors import InputError, check_at_least, check_move_cost, check_share
from pagemig.core._limits import MAX_HORIZON, MAX_REQUESTS, MAX_SITES, default_horizon


def _check_within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {value:,.12g}")


def _check_each(name: str, values: list[Any], least: float) -> None:
    if not values:
        raise InputError(f"{name} is empty: list at least one value")
    for value in values:
        check_at_least(f"each of {name}", value, least)


@dataclass
class Columns:
    time: str | None
    object: str | None
    site: str | None
    lat: str | None
    lon: str | None
    placed: str | None


@dataclass
class Reading:
    time_format: str | None
    encoding: str | None
    skip_bad_rows: bool
    columns: Columns


@dataclass
class Data(Reading):
    name: str
    path: str | None
    sites: str | None
    clusters: int
    train_share: float
    validation_share: float

    def check(self) -> None:
        _check_within("data.clusters", self.clusters, 1, MAX_SITES)
        check_share("data.train_share", self.train_share)
        check_share("data.validation_share", self.validation_share)
        check_share("data.train_share + validation_share", self.train_share + self.validation_share)
        if "" in (self.path, self.sites):
            raise InputError("data.path or data.sites is empty: name a file, or leave it out")


@dataclass
class Generated(Data):
    seed: int

    def check(self) -> None:
        super().check()
        check_at_least("data.seed", self.seed, 0)


@dataclass
class Shifts(Generated):
    n: int
    lengths: list[int]
    stray: float

    def check(self) -> None:
        super().check()
        _check_within("data.n", self.n, 1, MAX_REQUESTS)
        _check_within("the number of data.lengths", len(self.lengths), 2, MAX_SITES)
        _check_each("data.lengths", self.lengths, 1)
        _check_within("the sum of data.lengths", sum(self.lengths), 2, MAX_REQUESTS)
        _check_within("data.stray", self.stray, 0, 1)


@dataclass
class Sun(Generated):
    days: int
    per_day: float
    objects: int
    bursts_per_day: float

    def check(self) -> None:
        super().check()
        _check_within("data.days", self.days, 1, 3650)
        check_at_least("data.objects", self.objects, 1)
        _check_within("data.bursts_per_day", self.bursts_per_day, 0, 24)
        total = self.days * self.per_day * self.objects
        _check_within("data.days × per_day × objects", total, 1, MAX_REQUESTS)


@dataclass
class Process(Generated):
    n: int
    sigma: float

    def check(self) -> None:
        super().check()
        _check_within("data.n", self.n, 1, MAX_REQUESTS)
        check_at_least("data.sigma", self.sigma, 0)


@dataclass
class Robust:
    q: float
    eps: float
    tolerance: float
    fallback: str


@dataclass
class Lazy:
    eps: float


@dataclass
class PaperStudy:
    name: str
    n: int
    instances: int
    runs: int
    Ds: list[float]
    at_sigmas: list[float]
    sigmas: list[float]
    at_Ds: list[float]

    def check(self) -> None:
        _check_within("experiment.n", self.n, 2, MAX_SITES - 1)
        check_at_least("experiment.instances", self.instances, 1)
        check_at_least("experiment.runs", self.runs, 1)
        for name, least in {"Ds": 1, "at_Ds": 1, "sigmas": 0, "at_sigmas": 0}.items():
            _check_each(f"experiment.{name}", getattr(self, name), least)


@dataclass
class MismatchStudy:
    name: str
    rates: list[float]
    episodes: int

    def check(self) -> None:
        _check_each("experiment.rates", self.rates, 0)
        _check_within("each of experiment.rates", max(self.rates), 0, 1)
        check_at_least("experiment.episodes", self.episodes, 1)


@dataclass
class BenchmarkStudy:
    name: str
    folder: str | None
    bundled: list[str]
    outside: dict[str, str | None]
    Ds: list[float]
    models: list[str]
    seeds: int

    def check(self) -> None:
        _check_each("experiment.Ds", self.Ds, 1)
        check_at_least("experiment.seeds", self.seeds, 1)


@dataclass
class Config:
    data: Data
    model: dict[str, Any]  # `name`, `_target_`, and the arguments of that class
    D: float
    horizon: int | None
    seed: int
    models_dir: str
    model_path: str | None
    robust: Robust
    lazy: Lazy
    replan_every: int
    policies: dict[str, Any]
    scheduler: str | None
    mlflow_experiment: str
    experiment: Any = None

    @property
    def steps(self) -> int:
        """The horizon, given or by default."""
        return default_horizon(self.D) if self.horizon is None else self.horizon

    def check(self) -> None:
        check_move_cost(self.D)
        _check_within("horizon (4·D unless given)", self.steps, 1, MAX_HORIZON)
        _check_within("seed", self.seed, 0, 2**32 - 1)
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


@dataclass
class PlaceConfig:
    model_path: str | None
    policy: str | None
    replan_every: int | None
    forecaster: dict[str, Any] | None
    state: str | None
    save_every: float
    forget_after: float | None
    forget: list[str]
    warm: str | None
    header: list[str] | None
    data: Reading

    def check(self) -> None:
        check_at_least("save_every", self.save_every, 0)
        check_at_least("forget_after", self.forget_after or 0, 0)


@dataclass
class Job:
    """One run of a command."""

    config: Any
    asked: set[str]  # the keys that the command line sets
    folder: Path

    @staticmethod
    def of(raw: Any, hydra: Any) -> "Job":
        config: Any = OmegaConf.to_object(raw)
        config.check()
        asked = {override.partition("=")[0].lstrip("+~") for override in hydra.overrides.task}
        return Job(config, asked, Path(hydra.runtime.output_dir))


def register() -> None:
    store = ConfigStore.instance()
    store.store("schema", Config)
    store.store("place_schema", PlaceConfig)
    for kind in (Shifts, Sun, Process):
        store.store(f"{kind.__name__.lower()}_schema", kind, group="data")
    for study in (PaperStudy, MismatchStudy, BenchmarkStudy):
        name = study.__name__.removesuffix("Study").lower()
        store.store(f"{name}_schema", study, group="experiment")
