"""Running a user's module, and making sure that no step's output depends on a later one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.forecast.features._base import Features
from pagemig.forecast.network._recipe import Recipe
from pagemig.forecast.network._torch import Network

_TRIAL_WINDOWS = 4
_ROUNDING = 1e-5  # of the outputs' size, between calls with the same shape
_ROUNDING_BETWEEN_SHAPES = 1e-3
_LOOKS_AHEAD = (
    "looks ahead, as its output for a step changes with later steps: give attention a causal mask, "
    "pad convolutions on the left only, and run recurrent layers in one direction"
)
_MIXES = (
    "gives a window another output beside other windows or in another call, so it could see the "
    "future: treat each row of a batch alone, keep nothing between calls, and draw nothing in "
    "eval mode"
)


def checked_module(build: Callable[[], Any], window: int, inputs: int, outputs: int) -> nn.Module:
    """Make the module, and refuse it if it does not fit or is not causal."""
    with _as_one_line("cannot be built", "give it the arguments (inputs, outputs)"):
        module = build()
    if not isinstance(module, nn.Module):
        raise InputError("model.net is no torch module: subclass torch.nn.Module")
    check_causal(module, window, inputs, outputs)
    for name, value in module.state_dict().items():
        if not isinstance(value, Tensor) or value.dtype == torch.bfloat16:
            raise InputError(f"model.net's {name} cannot be saved: keep it in a float32 buffer")
    return module.train()


@torch.no_grad()
def check_causal(module: nn.Module, window: int, inputs: int, outputs: int) -> None:
    """Try the module on windows that differ only in their ends, or in the other windows."""
    draws = torch.Generator().manual_seed(0)
    x, other = torch.randn(2, _TRIAL_WINDOWS, window, inputs, generator=draws)
    contract = f"turn (batch, {window}, {inputs}) into (batch, {window}, {outputs})"
    with _as_one_line("fails on a batch", f"have `forward` {contract}"):
        y = module.eval()(x.clone())
    if not isinstance(y, Tensor) or y.shape != (_TRIAL_WINDOWS, window, outputs):
        found = tuple(y.shape) if isinstance(y, Tensor) else f"a {type(y).__name__}"
        raise InputError(f"model.net gives {found}: have `forward` {contract}")
    if _differ(module(torch.cat([x[:1], other[1:]]))[0], y[0], _ROUNDING):
        raise InputError(f"model.net {_MIXES}")
    for kept in {1, window // 2, window - 1} - {0, window}:
        changed = module(torch.cat([x[:, :kept], other[:, kept:]], dim=1))
        if _differ(changed[:, :kept], y[:, :kept], _ROUNDING):
            raise InputError(f"model.net {_LOOKS_AHEAD}")


def restored(model: Recipe, features: Features, weights: Mapping[str, Array]) -> Network:
    """Make the network with these weights, ready to forecast. It is checked again with them."""
    with torch.random.fork_rng([]):  # the user's own random numbers stay as they are
        network = Network(model._body(features.width), features, model.hidden)
    stored = {name for name in weights if name.startswith("module.")}
    try:
        network.load(weights)
        fits = stored <= network.export().keys()
    except (KeyError, RuntimeError):
        fits = False
    if not fits:
        raise InputError(
            "model.net has other layers or sizes than the module that was trained: give it the "
            "code and the arguments of then, or train again"
        )
    module: Any = network.body.module
    check_causal(module, model.window, features.width, model.hidden)
    return network.eval()


@torch.no_grad()
def answers(network: Network, windows: Array, lengths: Array, steps: Array) -> Array:
    """Give the head's outputs after the step `lengths` - 1 of each (time, width) window.

    A batch holds windows of later times too. So the first is also run alone, and must agree.
    """
    x, no_memory = torch.from_numpy(windows).transpose(0, 1), torch.empty(0)
    summaries, _ = network.remember(x, no_memory)
    if len(windows) > 1:
        alone, _ = network.remember(x[:, :1], no_memory)
        if _differ(alone, summaries[:, :1], _ROUNDING_BETWEEN_SHAPES):
            raise InputError(f"model.net {_MIXES}")
    latest = summaries[lengths - 1, np.arange(len(lengths))]
    return network.answer(latest, None, torch.from_numpy(steps)).numpy()


def _differ(one: Tensor, other: Tensor, share: float) -> bool:
    return bool((one - other).abs().max() > share * other.abs().max())


@contextmanager
def _as_one_line(fault: str, fix: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # it is the user's code, which can raise anything
        cause = (str(error).splitlines() or [""])[0][:200]
        raise InputError(f"model.net {fault} ({type(error).__name__}: {cause}): {fix}") from error
