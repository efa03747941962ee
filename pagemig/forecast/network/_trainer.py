"""Gradient steps for one network, on random windows of the examples."""

import copy
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.forecast.features._base import Blur, Features
from pagemig.forecast.features._examples import Examples
from pagemig.forecast.network._inference import step_features
from pagemig.forecast.network._losses import Minibatch, loss_for
from pagemig.forecast.network._recipe import Recipe
from pagemig.forecast.network._torch import Network

_STRIDE = 4  # neighbouring requests have nearly the same future, so only every fourth is scored
_HELD_OUT_WINDOW = 256  # requests of the validation part in a row, for a network with a memory
_AVERAGING = 0.98  # an epoch's weights are a fading mean over the updates


class Split(NamedTuple):
    """The examples of some part of a log, and the loss on them."""

    examples: Examples
    loss: Callable[[Tensor, Minibatch], Tensor]

    @classmethod
    def of(cls, model: Recipe, features: Features, examples: Examples, objects: int) -> "Split":
        """`objects` is the number of objects in the training part."""
        device = _device(model.device)

        def tensor(array: Array) -> Tensor:
            return torch.as_tensor(array, dtype=torch.float32, device=device)

        return cls(examples, loss_for(model, features, examples, objects, tensor))


class _Windows(NamedTuple):
    """Runs of consecutive examples of one object, through which the network's memory flows."""

    firsts: Array  # each window's first row
    run_ends: Array  # the end of the unbroken run of rows that it is in

    @classmethod
    def of(cls, examples: Examples, length: int) -> "_Windows":
        """Cut the examples into windows of at most `length` rows."""
        breaks = np.flatnonzero((np.diff(examples.spots) != 1) | (examples.left[:-1] == 0)) + 1
        runs = zip([0, *breaks], [*breaks, len(examples.spots)], strict=True)
        pairs = [(at, end) for first, end in runs for at in range(first, end, length)]
        return cls(*np.array(pairs).T)


class Checkpoint(NamedTuple):
    """Exported weights, and their loss on validation."""

    val_loss: float
    weights: dict[str, Array]


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError, TypeError):
        raise InputError(
            f"this torch cannot use model.device={name}: install a build for it, or use cpu"
        ) from None


class Trainer:
    """Updates on random windows. Each starts from the memory that the one before it last left.

    Args:
        model: For its settings and its body.
        features: Those of the examples.
        training: What it learns from.
        blur: How the features are disguised, if at all.
        schedule: The number of updates, and the learning rate at their peak.
        rng: For the windows and the steps ahead.
        weights: Those to start from, if not random ones.
    """

    def __init__(
        self,
        model: Recipe,
        features: Features,
        training: Split,
        blur: Blur | None,
        schedule: tuple[int, float],
        rng: np.random.Generator,
        weights: Mapping[str, Array] | None = None,
    ) -> None:
        self.model, self.features, self.training, self.rng = model, features, training, rng
        self.device, body = _device(model.device), model._body(features.width)
        self.network = Network(body, features, model.hidden, model.dropout)
        if weights is not None:
            self.network.load(weights)
        if blur is not None:
            with torch.no_grad():
                if weights is None:
                    body.hide(torch.as_tensor(~blur.shown))
                self.network.blur = blur._replace(shown=blur.shown | body.shown().numpy())
        self.network.to(self.device)
        self.average = AveragedModel(self.network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING))
        self.snapshots: list[dict[str, Tensor]] = []  # of the average, after each epoch
        self.candidate = copy.deepcopy(self.network).eval()
        self.optimizer = torch.optim.AdamW(
            self.network.parameters(), weight_decay=model.weight_decay, fused=True
        )
        updates, learning_rate = schedule
        self.schedule = torch.optim.lr_scheduler.OneCycleLR(
            self.optimizer, learning_rate, max(20, updates), pct_start=0.1
        )
        self.windows = _Windows.of(training.examples, model.window)
        self.order: list[int] = []
        self.memory = self._no_memory(len(self.windows.firsts) + 1)

    def _tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def _no_memory(self, windows: int) -> Tensor:
        vectors, length = self.network.body.memory_shape
        return torch.zeros(vectors, windows, length, device=self.device)

    def update(self) -> float:
        """Take one gradient step, and return its loss."""
        size, length = self.model.batch_size, self.model.window
        if len(self.order) < size:
            self.order = self.rng.permutation(len(self.windows.firsts)).tolist()
        batch, self.order = np.array(self.order[-size:]), self.order[:-size]
        windows = _Windows(self.windows.firsts[batch], self.windows.run_ends[batch])
        if not len(self.memory):
            # Nothing ties a window to the one before, so it may begin anywhere.
            shifted = windows.firsts + self.rng.integers(length, size=len(batch))
            fits = shifted + length <= windows.run_ends
            windows = windows._replace(firsts=np.where(fits, shifted, windows.firsts))
        before = self.memory[:, batch]
        loss, memory = self._loss(self.network, self.training, windows, length, before, self.rng)
        if not loss.isfinite():
            raise InputError("training diverged: lower model.learning_rate")
        goes_on = np.flatnonzero(windows.firsts + length < windows.run_ends)
        self.memory[:, batch[goes_on] + 1] = memory.detach()[:, goes_on]

        self.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()
        self.schedule.step()
        self.average.update_parameters(self.network)
        return loss.item()

    def weights(self) -> dict[str, Array]:
        """Export the fading mean of the weights."""
        self.candidate.load_state_dict(self.average.module.state_dict())
        return self.candidate.export()

    @torch.no_grad()
    def end_epoch(self, validation: Split) -> Checkpoint:
        """Choose between this epoch's weights and the steadier mean of the later half of epochs."""
        self.snapshots.append(copy.deepcopy(self.average.module.state_dict()))
        later = self.snapshots[len(self.snapshots) // 2 :]
        mean = {
            key: torch.stack([epoch[key] for epoch in later]).mean(dim=0)
            if latest.is_floating_point()
            else latest
            for key, latest in later[-1].items()
        }
        checkpoints = (self._validated(weights, validation) for weights in (mean, later[-1]))
        return min(checkpoints, key=lambda checkpoint: checkpoint.val_loss)

    def _validated(self, weights: dict[str, Tensor], validation: Split) -> Checkpoint:
        self.candidate.load_state_dict(weights)
        length = _HELD_OUT_WINDOW if len(self.memory) else self.model.window
        windows, same_steps = _Windows.of(validation.examples, length), np.random.default_rng(0)
        empty = self._no_memory(len(windows.firsts))
        loss, _ = self._loss(self.candidate, validation, windows, length, empty, same_steps)
        return Checkpoint(loss.item(), self.candidate.export())

    @torch.no_grad()
    def outputs(self, rows: Array, steps: Array) -> Array:
        """Give the head's outputs after each of a new object's rows, by the latest weights."""
        summaries, _ = self.candidate.remember(self._tensor(rows[:, None]), self._no_memory(1))
        return self.candidate.answer(summaries[:, 0], None, self._tensor(steps)).cpu().numpy()

    def _loss(
        self,
        network: Network,
        part: Split,
        windows: _Windows,
        length: int,
        memory: Tensor,
        rng: np.random.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Give the loss over `windows` that begin with `memory`, and the memory at their ends."""
        examples, first, end = part.examples, windows.firsts, windows.run_ends
        stride = min(_STRIDE, length)
        # A module is always given whole windows, as it will be when it forecasts.
        length = max(stride, min(length, (end - first).max())) if len(memory) else length
        rows = first + np.arange(length)[:, None]
        real, rows = rows < end, np.minimum(rows, end - 1)
        summaries, memory = network.remember(self._tensor(examples.features[rows]), memory)
        scored = slice(rng.integers(stride), None, stride)
        rows = rows[scored]
        steps, targets, known = examples.ahead(rows, self.model.horizon, rng)
        cues = self._tensor(self.features.training_cues(examples.cues[rows]))
        asked = self._tensor(step_features(steps, self.model.horizon))
        out = network.answer(summaries[scored], cues if self.features.cues else None, asked)
        weights = known * (real[scored] * examples.weights[rows])[..., None]
        return part.loss(out, Minibatch(rows, steps, targets, cues, weights)), memory
