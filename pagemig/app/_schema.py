"""The settings that only the commands have, and how Hydra learns the types of all of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from pagemig.core._errors import (
    check_at_least,
    check_each,
    check_within,
)
from pagemig.core._sizes import MAX_SITES
from pagemig.live.service._settings import PlaceConfig
from pagemig.training._config import Config
from pagemig.workload._config import KINDS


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
        check_within("experiment.n", self.n, 2, MAX_SITES - 1)
        check_at_least("experiment.instances", self.instances, 1)
        check_at_least("experiment.runs", self.runs, 1)
        for name, least in {"Ds": 1, "at_Ds": 1, "sigmas": 0, "at_sigmas": 0}.items():
            check_each(f"experiment.{name}", getattr(self, name), least)


@dataclass
class MismatchStudy:
    name: str
    rates: list[float]
    episodes: int

    def check(self) -> None:
        check_each("experiment.rates", self.rates, 0)
        check_within("each of experiment.rates", max(self.rates), 0, 1)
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
        check_each("experiment.Ds", self.Ds, 1)
        check_at_least("experiment.seeds", self.seeds, 1)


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
    for kind in set(KINDS.values()):
        store.store(f"{kind.__name__.lower()}_schema", kind, group="data")
    for study in (PaperStudy, MismatchStudy, BenchmarkStudy):
        name = study.__name__.removesuffix("Study").lower()
        store.store(f"{name}_schema", study, group="experiment")
