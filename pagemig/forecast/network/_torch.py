"""A network in torch, as it is trained: a body that sums up the past, and a head."""

import re
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from pagemig.core._arrays import Array
from pagemig.forecast.features._base import Blur, Features
from pagemig.forecast.network._inference import STEP_FEATURES

# How the stored name of a weight and its bias follows from torch's name for the weight.
_STORED_AS = {
    r"^body\.": "",
    r"^recurrent\.weight_ih_l": "from_input.",
    r"^recurrent\.weight_hh_l": "from_hidden.",
    r"\.(0|weight)$": "",
}


class Body(nn.Module):
    """Sums up (time, batch, width) features after each step, given a memory of what came before.

    Attributes:
        size: The numbers in a summary.
        memory_shape: The vectors in the memory, and their length.
    """

    size: int
    memory_shape = 0, 0

    def shown(self) -> Tensor:
        """Tell which features it has weights for."""
        raise NotImplementedError

    def hide(self, hidden: Tensor) -> None:
        """Never use the features that are True in `hidden`, which training sets to 0."""
        raise NotImplementedError


class RecurrentBody(Body):
    """An encoder, and recurrent layers."""

    def __init__(self, cell: str, width: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.encoder = nn.Linear(width, 2 * hidden)
        self.recurrent = (nn.LSTM if cell == "lstm" else nn.GRU)(2 * hidden, hidden, layers)
        self.size, self.memory_shape = 3 * hidden, ((2 if cell == "lstm" else 1) * layers, hidden)

    def forward(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        encoded = self.encoder(features).relu()
        if isinstance(self.recurrent, nn.LSTM):
            hidden, both = self.recurrent(encoded, memory.chunk(2))
            memory = torch.cat(both)
        else:
            hidden, memory = self.recurrent(encoded, memory)
        return torch.cat([hidden, encoded], dim=-1), memory

    def shown(self) -> Tensor:
        return self.encoder.weight.any(dim=0)

    def hide(self, hidden: Tensor) -> None:
        self.encoder.weight[:, hidden] = 0  # these weights get no gradient, and so stay 0


class ModuleBody(Body):
    """A user's module. It sees one window at a time, and so has no memory."""

    mask: Tensor

    def __init__(self, module: nn.Module, width: int, size: int) -> None:
        super().__init__()
        self.module, self.size = module, size
        self.register_buffer("mask", torch.ones(width))

    def forward(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        windows = (features * self.mask).transpose(0, 1).contiguous()
        return self.module(windows).transpose(0, 1), memory

    def shown(self) -> Tensor:
        return self.mask > 0

    def hide(self, hidden: Tensor) -> None:
        self.mask[hidden] = 0


class Network(nn.Module):
    """A body, and one head that can be asked about any step ahead.

    Args:
        body: Sums up the past.
        features: For the shape of the head's outputs, and the features that dropout spares.
        hidden: The head's units.
        dropout: The share of the features and of a summary that training hides.
    """

    def __init__(self, body: Body, features: Features, hidden: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.body = body
        self.mixer = nn.Linear(body.size, hidden)
        self.stepper = nn.Linear(STEP_FEATURES, hidden)
        self.head = nn.Linear(hidden, features.outputs + features.cues)
        self.outputs, self.dense, self.dropout = features.outputs, features.dense, dropout
        self.blur: Blur | None = None
        with torch.no_grad():
            self.head.weight *= 0.1

    def remember(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Sum up (time, batch, width) features, and advance the (vectors, batch, length) memory."""
        summaries, memory = self.body(self._thinned(self._blurred(features), self.dense), memory)
        return summaries, memory

    def answer(self, summaries: Tensor, cues: Tensor | None, steps: Tensor) -> Tensor:
        """Give (..., steps, outputs) logits, shifts or weights, for rows of `step_features`.

        Without `cues`, their gates come after the outputs.
        """
        mixed = self.mixer(self._thinned(summaries, 0))
        out = self.head((mixed.unsqueeze(-2) + self.stepper(steps)).relu())
        return out if cues is None else out[..., : self.outputs] + out[..., self.outputs :] @ cues

    def _blurred(self, features: Tensor) -> Tensor:
        """Add noise for each step, and noise for the whole window, which cannot be averaged out."""
        if not self.training or self.blur is None:
            return features
        noise, shown = (features.new_tensor(array) for array in self.blur)
        drawn = torch.randn_like(features) + torch.randn_like(features[0])
        return shown * (features + noise * drawn)

    def _thinned(self, values: Tensor, spared: int) -> Tensor:
        if not self.training or self.dropout == 0:
            return values
        # One mask for a whole window: drawing a number for each value would take longer than the
        # rest of the update.
        keep = (torch.rand(values.shape[1:], device=values.device) >= self.dropout).float()
        keep /= 1 - self.dropout
        keep[..., :spared] = 1
        return values * keep

    def export(self) -> dict[str, Array]:
        """Give every weight and buffer. A layer of our own is one matrix, with the bias last."""
        state, arrays = self.state_dict(), {}
        for name, parts in self._stored_names().items():
            stored = state[parts[0]]
            if len(parts) == 2:
                stored = torch.cat([stored.T, state[parts[1]][None]])
            arrays[name] = stored.detach().cpu().contiguous().numpy().copy()
        return arrays

    def load(self, arrays: Mapping[str, Array]) -> None:
        """Take over what `export` gave. Raise KeyError or RuntimeError for another network's."""
        state: dict[str, Tensor] = {}
        for name, parts in self._stored_names().items():
            stored = torch.tensor(arrays[name])
            values = (stored,) if len(parts) == 1 else (stored[:-1].T, stored[-1])
            state |= dict(zip(parts, values, strict=True))
        self.load_state_dict(state)

    def _stored_names(self) -> dict[str, list[str]]:
        """Name the arrays of `export`, and list torch's names for what each one holds."""
        state, names = self.state_dict(), {}
        for key in state:
            bias, is_ours = key.replace("weight", "bias"), not key.startswith("body.module.")
            if is_ours and bias != key and bias in state and state[key].ndim == 2:
                name = key
                for pattern, stored in _STORED_AS.items():
                    name = re.sub(pattern, stored, name)
                names[name] = [key, bias]
            elif not any(key in parts for parts in names.values()):
                names[key.removeprefix("body.")] = [key]
        return names
