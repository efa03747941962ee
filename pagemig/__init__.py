"""Decide where a piece of data should live as its requests move around.

The public interface is what ``__all__`` lists here, in `pagemig.policies` and in
`pagemig.forecast`. Modules whose names begin with an underscore may change in any release.
To read the source, start at `pipeline.py`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pagemig import forecast, policies
    from pagemig.core._errors import InputError
    from pagemig.core._schedule import Schedule, price
    from pagemig.core._spaces import Plane, Sites
    from pagemig.core._trace import Trace
    from pagemig.live import Decision, Placer
    from pagemig.model._model import Model
    from pagemig.offline._solve import solve
    from pagemig.pipeline import evaluate, train
    from pagemig.policies._base import simulate
    from pagemig.readers.log._read_trace import read_trace
    from pagemig.readers.sites._read_sites import read_sites
    from pagemig.report._result import Result

__all__ = [
    "Decision",
    "InputError",
    "Model",
    "Placer",
    "Plane",
    "Result",
    "Schedule",
    "Sites",
    "Trace",
    "evaluate",
    "forecast",
    "policies",
    "price",
    "read_sites",
    "read_trace",
    "simulate",
    "solve",
    "train",
]

# Names load on first use, so that `pagemig --help` does not wait for numba or pandas.
_HOMES = {
    "Decision": "live",
    "InputError": "core._errors",
    "Model": "model._model",
    "Placer": "live",
    "Plane": "core._spaces",
    "Result": "report._result",
    "Schedule": "core._schedule",
    "Sites": "core._spaces",
    "Trace": "core._trace",
    "evaluate": "pipeline",
    "price": "core._schedule",
    "read_sites": "readers.sites._read_sites",
    "read_trace": "readers.log._read_trace",
    "simulate": "policies._base",
    "solve": "offline._solve",
    "train": "pipeline",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"pagemig.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"pagemig.{name}")
    raise AttributeError(f"module 'pagemig' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
