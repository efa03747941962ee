"""Two modules for `TorchForecaster`: those of `model=transformer` and `model=tcn`.

Each turns (batch, time, inputs) into (batch, time, outputs), and no step sees a later one.
"""

import torch
from torch import Tensor, nn

from pagemig.core._errors import InputError

__all__ = ["TCN", "Transformer"]


class Transformer(nn.Module):
    """Causal self-attention over the window, with a learned position for each of its steps.

    Args:
        inputs: The features of a step.
        outputs: The width of the model.
        layers: The blocks of attention.
        window: The steps in a window.
        heads: Of the attention. `outputs` must be a multiple of it.

    Raises:
        InputError: `heads` does not divide `outputs`.
    """

    def __init__(
        self, inputs: int, outputs: int, layers: int = 1, window: int = 32, heads: int = 4
    ) -> None:
        super().__init__()
        if heads < 1 or outputs % heads:
            raise InputError(
                f"model.hidden must be a multiple of model.net.heads, which is {heads}"
            )
        self.encoder = nn.Linear(inputs, outputs)
        self.positions = nn.Parameter(0.02 * torch.randn(window, outputs))
        self.blocks = nn.ModuleList(
            nn.TransformerEncoderLayer(
                outputs, heads, 2 * outputs, dropout=0.0, batch_first=True, norm_first=True
            )
            for _ in range(layers)
        )

    def forward(self, x: Tensor) -> Tensor:
        steps = x.shape[1]
        mask = nn.Transformer.generate_square_subsequent_mask(steps, x.device)
        x = self.encoder(x).relu() + self.positions[:steps]
        for block in self.blocks:
            x = block(x, mask, is_causal=True)
        return x


class TCN(nn.Module):
    """A temporal convolutional network: residual convolutions that reach ever further back.

    Args:
        inputs: The features of a step.
        outputs: The channels.
        layers: The convolutions. Together they see `kernel` to the power of `layers` steps.
        kernel: The steps that one convolution combines.
    """

    def __init__(self, inputs: int, outputs: int, layers: int = 3, kernel: int = 3) -> None:
        super().__init__()
        self.encoder = nn.Linear(inputs, outputs)
        self.convolutions = nn.ModuleList(
            nn.Conv1d(outputs, outputs, kernel, dilation=kernel**layer) for layer in range(layers)
        )
        self.reaches = [(kernel - 1) * kernel**layer for layer in range(layers)]

    def forward(self, x: Tensor) -> Tensor:
        x = self.encoder(x).relu().transpose(1, 2)
        for convolution, reach in zip(self.convolutions, self.reaches, strict=True):
            x = x + convolution(nn.functional.pad(x, (reach, 0))).relu()
        return x.transpose(1, 2)
