"""Any torch module as a forecaster."""

import copy
import inspect
import pkgutil
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._settings import plain_values
from pagemig.core.demand._batch import Batch
from pagemig.forecast._base import State
from pagemig.forecast.network._neural import Neural

if TYPE_CHECKING:
    from pagemig.forecast.network._torch import Body

BUILT_IN_NETS = "pagemig.forecast.nets.Transformer", "pagemig.forecast.nets.TCN"
_WINDOWS_AT_ONCE = 64


class TorchForecaster(Neural):
    """A torch module of your own in place of the LSTM's encoder and recurrent layer.

    The features, the head, the loss and the training stay pagemig's. For each forecast the module
    is given the object's last `window` steps and nothing later, so it cannot see the future. One
    that looks ahead within a window, mixes the rows of a batch or remembers a call is refused.

    Args:
        net: The module's class, which is called as `net(inputs, outputs)`. Its `forward` turns
            (batch, time, inputs) into (batch, time, outputs), where `outputs` is `hidden`. For
            further keywords, give a `functools.partial`, or a dict with the class as `_target_`.
            A class that names `layers` or `window` is given those too.
        **settings: Those of `LSTM`.

    Raises:
        InputError: `net` is no class, or a setting is out of its range.
    """

    def __init__(self, net: Any, **settings: Any) -> None:
        super().__init__(**settings)
        self.net, self.net_settings = _class_and_keywords(net)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._arguments()})"

    def _arguments(self) -> dict[str, Any]:
        module, name = self.net.__module__, getattr(self.net, "__qualname__", repr(self.net))
        net = {"_target_": f"{module}.{name}"} | plain_values(self.net_settings)
        return super()._arguments() | {"net": net}

    def _as_stored(self, arguments: dict[str, Any]) -> Self:
        """Take what was not given from the stored arguments. The class may be in another file."""
        stored, given = dict(arguments["net"]), self._arguments()["net"]
        for net in (stored, given):
            net["_target_"] = net["_target_"].rpartition(".")[2]
        for name, value in given.items():
            if stored.get(name, value) != value:
                raise ValueError(f"net.{name}={stored[name]!r}, not {value!r}")
        del stored["_target_"]
        whole = copy.copy(self)
        whole.net_settings = stored | self.net_settings
        others = {name: value for name, value in arguments.items() if name != "net"}
        return super(TorchForecaster, whole)._as_stored(others)

    def _body(self, width: int) -> "Body":
        from pagemig.forecast.network._guard import checked_module
        from pagemig.forecast.network._torch import ModuleBody

        takes = inspect.signature(self.net).parameters
        shared = {name: getattr(self, name) for name in ("layers", "window") if name in takes}
        if self.layers != 1 and "layers" not in takes:
            raise InputError("model.layers needs a module with an argument `layers`: drop it")
        build = partial(self.net, width, self.hidden, **shared | self.net_settings)
        return ModuleBody(
            checked_module(build, self.window, width, self.hidden), width, self.hidden
        )

    def _load_members(self, members: list[dict[str, Array]]) -> None:
        from pagemig.forecast.network._guard import restored

        self._members = [restored(self, self._features, weights) for weights in members]

    def _new_memory(self) -> State:
        latest = np.zeros((self.window, self._features.width), np.float32)
        return {"latest": latest, "held": np.zeros(1, np.int64)}

    def _outputs(
        self, states: State, piece: Batch, rows: Array, at: Array, steps: Array
    ) -> list[Array]:
        from pagemig.forecast.network._guard import answers

        window, width = self.window, rows.shape[1]
        objects, numbers = np.arange(len(piece.rows)).repeat(piece.lengths), piece.step_numbers()
        lengths = np.minimum(window, states["held"][piece.owners, 0] + numbers + 1)
        earlier = states["latest"][piece.rows].reshape(-1, width)
        pool = np.concatenate([earlier, rows, np.zeros((1, width), np.float32)])

        def gathered(ends: Array, back: Array) -> Array:
            """Give the rows that lie so many steps `back` from each of `ends`, and 0 after it."""
            number = numbers[ends, None] - back
            index = np.where(
                number < 0,
                (objects[ends, None] + 1) * window + number,
                len(earlier) + ends[:, None] - back,
            )
            return pool[np.where(back < 0, -1, index)]

        shape = len(at), len(steps), self._features.outputs + self._features.cues
        outputs = [np.empty(shape, np.float32) for _ in self._members]
        for first in range(0, len(at), _WINDOWS_AT_ONCE):
            # As in training, a short history stands at the beginning of its window.
            ends = at[first : first + _WINDOWS_AT_ONCE]
            windows = gathered(ends, lengths[ends, None] - 1 - np.arange(window))
            for network, found in zip(self._members, outputs, strict=True):
                found[first : first + len(ends)] = answers(network, windows, lengths[ends], steps)
        lasts, present = piece.offsets[1:][piece.lengths > 0] - 1, piece.rows[piece.lengths > 0]
        states["latest"][present] = gathered(lasts, np.arange(window)[None, ::-1])
        states["held"][present, 0] = lengths[lasts]
        return outputs


def _class_and_keywords(net: Any) -> tuple[Any, dict[str, Any]]:
    keywords: dict[str, Any] = {}
    if isinstance(net, Mapping):
        keywords = dict(net)
        net = keywords.pop("_target_", None)
    if isinstance(net, partial) and not net.args:
        net, keywords = net.func, net.keywords | keywords
    if isinstance(net, str):
        try:
            net = pkgutil.resolve_name(net)
        except (ImportError, AttributeError, ValueError):
            raise InputError(
                f"model.net: cannot import {net}; install its package, or put its folder on "
                "PYTHONPATH"
            ) from None
    if not callable(net) or (hasattr(net, "forward") and not isinstance(net, type)):
        raise InputError(
            "model.net needs the class of a torch module, not an instance of it: set "
            "model.net._target_=package.Class, or write TorchForecaster(Class)"
        )
    return net, keywords
