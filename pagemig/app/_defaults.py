"""The settings of a built-in data set or model, as if it had been chosen with no override."""

from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.types import RunMode
from omegaconf import OmegaConf

from pagemig.app._cli import CONF
from pagemig.app._schema import register
from pagemig.core._errors import InputError


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml") if path.stem != "log")


def defaults(group: str, name: str) -> Any:
    if name not in choices(group):
        raise InputError(f"there is no {group}={name}: use one of {', '.join(choices(group))}")
    # `hydra.compose` would need Hydra's global state, which the worker of a sweep does not have.
    register()
    loader = ConfigLoaderImpl(create_config_search_path(str(CONF)))
    composed = loader.load_configuration("train", [f"{group}={name}"], RunMode.RUN)
    return OmegaConf.to_object(composed[group])
