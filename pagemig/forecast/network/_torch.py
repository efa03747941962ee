"""The network in torch, as it is trained."""

from typing import Any

import torch
from torch import Tensor, nn

from pagemig.core._arrays import Array
from pagemig.forecast.features._base import Blur
from pagemig.forecast.network._inference import STEP_FEATURES, Layers


class Network(nn.Module):
    """An encoder, a recurrent layer, and one head that can be asked about any step ahead."""

    def __init__(
        self,
        cell: str,
        shape: tuple[int, int, int],
        hidden: int,
        dropout: float = 0.0,
        dense: int = 0,
        blur: Blur | None = None,
    ) -> None:
        """`shape` counts features, cues and outputs. Dropout spares the first `dense` features."""
        super().__init__()
        width, cues, self.outputs = shape
        self.encoder = nn.Linear(width, 2 * hidden)
        self.recurrent = (nn.LSTM if cell == "lstm" else nn.GRU)(2 * hidden, hidden)
        self.mixer = nn.Linear(3 * hidden, hidden)
        self.stepper = nn.Linear(STEP_FEATURES, hidden)
        self.head = nn.Linear(hidden, self.outputs + cues)
        self.dropout, self.dense, self.blur = dropout, dense, blur
        with torch.no_grad():
            self.head.weight *= 0.1
            if blur is not None:  # these weights get no gradient, and so stay 0
                self.encoder.weight[:, ~blur.shown] = 0

    def remember(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Sum up (time, batch, width) features, and advance the (1 or 2, batch, hidden) memory."""
        encoded = self.encoder(self._thinned(self._blurred(features), self.dense)).relu()
        if len(memory) == 2:
            hidden, both = self.recurrent(encoded, (memory[:1], memory[1:]))
            memory = torch.cat(both)
        else:
            hidden, memory = self.recurrent(encoded, memory)
        return torch.cat([hidden, encoded], dim=-1), memory

    def answer(self, summaries: Tensor, cues: Tensor | None, steps: Tensor) -> Tensor:
        """Give (..., steps, outputs) logits, shifts or weights, for rows of `step_features`."""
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
        """Give the weights in the form that `Layers.of` takes."""
        rnn: Any = self.recurrent
        pairs = [
            (self.encoder.weight, self.encoder.bias),
            (rnn.weight_ih_l0, rnn.bias_ih_l0),
            (rnn.weight_hh_l0, rnn.bias_hh_l0),
            *((layer.weight, layer.bias) for layer in (self.mixer, self.stepper, self.head)),
        ]
        return {
            name: torch.cat([weight.T, bias[None]]).detach().cpu().contiguous().numpy()
            for name, (weight, bias) in zip(Layers._fields, pairs, strict=True)
        }
