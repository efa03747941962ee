"""The settings that only the commands have, and how Hydra learns the types of all of them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, OmegaConf

from pagemig.core._errors import (
    InputError,
    check_at_least,
    check_each,
    check_within,
)
from pagemig.core._settings import CONF, defaults
from pagemig.core._sizes import MAX_SITES
from pagemig.live.service._settings import PlaceConfig, PlanConfig
from pagemig.training._config import Config
from pagemig.workload._config import KINDS


@dataclass
class PaperStudy:
    """The settings of `experiment=paper`."""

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
    """The settings of `experiment=mismatch`."""

    name: str
    rates: list[float]
    episodes: int

    def check(self) -> None:
        check_each("experiment.rates", self.rates, 0)
        check_within("each of experiment.rates", max(self.rates), 0, 1)
        check_at_least("experiment.episodes", self.episodes, 1)


@dataclass
class BenchmarkStudy:
    """The settings of `experiment=benchmark`."""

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
class StatusConfig:
    """The settings of `pagemig status`."""

    state: str | None
    json: bool

    def check(self) -> None:
        if self.state is None:
            raise InputError("status needs the file that place saves to: set state=FILE")


@dataclass
class ExplainConfig:
    """The settings of `pagemig explain`."""

    state: str | None
    object: str | None
    forecaster: dict[str, Any] | None
    json: bool

    def check(self) -> None:
        if self.state is None:
            raise InputError("explain needs the file that place saves to: set state=FILE")


# The other commands share Config.
_SCHEMAS = {
    "place": PlaceConfig,
    "plan": PlanConfig,
    "explain": ExplainConfig,
    "status": StatusConfig,
}


@dataclass
class Job:
    """One run of a command.

    Attributes:
        config: The checked settings, as the command's dataclass.
        asked: The dotted keys that the user set, on the command line or in a file.
        folder: Where the run's files go.
        in_sweep: Whether it is one of several.
    """

    config: Any
    asked: set[str]
    folder: Path
    in_sweep: bool = False

    @staticmethod
    def of(command: str, composed: Any, hydra: Any, keys_in_file: set[str]) -> "Job":
        """Check what Hydra has composed. `hydra` is its own config for this job."""
        if OmegaConf.get_type(composed) is not _SCHEMAS.get(command, Config):
            raise InputError(
                f"that file is no config for {command}: remove its defaults list, and name it "
                "with config=FILE"
            )
        for key in OmegaConf.missing_keys(composed):  # a copy of an older conf/ lacks newer keys
            usual = OmegaConf.load(CONF / f"{command}.yaml") if command in _SCHEMAS else defaults()
            value = OmegaConf.select(OmegaConf.create(usual), key, default=MISSING)
            OmegaConf.update(composed, key, value)
        config: Any = OmegaConf.to_object(composed)
        config.check()
        typed = {override.partition("=")[0].lstrip("+~") for override in hydra.overrides.task}
        in_sweep = hydra.mode is not None and hydra.mode.name == "MULTIRUN"
        asked = (typed | keys_in_file) - {"config"}
        return Job(config, asked, Path(hydra.runtime.output_dir), in_sweep)


@cache
def register() -> None:
    """Give Hydra the dataclasses that the files in `conf/` name as their schemas."""
    store = ConfigStore.instance()
    store.store("schema", Config)
    for command, schema in _SCHEMAS.items():
        store.store(f"{command}_schema", schema)
    for kind in set(KINDS.values()):
        store.store(f"{kind.__name__.lower()}_schema", kind, group="data")
    for study in (PaperStudy, MismatchStudy, BenchmarkStudy):
        name = study.__name__.removesuffix("Study").lower()
        store.store(f"{name}_schema", study, group="experiment")
