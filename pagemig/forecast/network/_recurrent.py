"""The LSTM and the GRU as forecasters."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch
from pagemig.forecast._base import State
from pagemig.forecast.network._inference import Layers, run_network, widened
from pagemig.forecast.network._neural import Neural

if TYPE_CHECKING:
    from pagemig.forecast.network._torch import Body


class Recurrent(Neural):
    """A recurrent network that is trained in torch and runs as a compiled kernel."""

    _cell: ClassVar[str]

    def _body(self, width: int) -> "Body":
        from pagemig.forecast.network._torch import RecurrentBody

        return RecurrentBody(self._cell, width, self.hidden, self.layers)

    def weights_of(self, member: int) -> dict[str, Array]:
        features = self._features
        return widened(super().weights_of(member), features.width, features.outputs + features.cues)

    def _load_members(self, members: list[dict[str, Array]]) -> None:
        self._members = [Layers.of(weights) for weights in members]
        self._depth = (2 if self._cell == "lstm" else 1) * (1 + len(self._members[0].stacked))

    def _new_memory(self) -> State:
        shape = self.members * self._depth, len(self.learned["from_hidden"]) - 1
        return {"memory": np.zeros(shape, np.float32)}

    def _outputs(
        self, states: State, piece: Batch, rows: Array, at: Array, steps: Array
    ) -> list[Array]:
        memory, owners, depth = states["memory"], piece.owners, self._depth
        return [
            run_network(layers, memory, (member * depth, depth), owners, rows, at, steps)
            for member, layers in enumerate(self._members)
        ]


class LSTM(Recurrent):
    """The default forecaster: a long short-term memory network.

    Args:
        hidden: The recurrent units, from 4 to 2,048.
        epochs: The most epochs of training.
        updates: The gradient steps in an epoch.
        patience: Training ends after so many epochs without a lower loss on validation.
        learning_rate: At the peak of its schedule.
        dropout: The share of inputs that training hides.
        max_requests: Training draws on at most so many steps of the training part.
        device: Where torch trains it, such as "cuda". The trained network runs on the CPU.
        layers: The recurrent layers, one on top of another.
        batch_size: The windows in a gradient step.
        window: The steps in a row that a gradient flows back through.
        weight_decay: AdamW's.
        members: So many networks are trained, and their forecasts are averaged.

    Raises:
        InputError: An argument is out of its range.
    """

    _cell = "lstm"


class GRU(Recurrent):
    """`LSTM` with a gated recurrent unit in place of its cell. It takes the same arguments."""

    _cell = "gru"
