"""Training the network, and keeping the weights that forecast the validation part best."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core.system._progress import progress
from pagemig.forecast._base import TrainingData
from pagemig.forecast.features._base import Features
from pagemig.forecast.features._examples import Examples, collect
from pagemig.forecast.network._inference import step_features
from pagemig.forecast.network._losses import Minibatch, loss_for
from pagemig.forecast.network._recipe import Recipe
from pagemig.forecast.network._torch import Network
from pagemig.workload._stretch import Stretch

_WINDOW = 32  # requests that a gradient flows back through
_BATCH = 32  # windows in an update
_STRIDE = 4  # neighbouring requests have nearly the same future, so only every fourth is scored
_HELD_OUT, _HELD_OUT_WINDOW = 15_000, 256  # requests of the validation part, in all and in a row
_WEIGHT_DECAY = 0.3
_AVERAGING = 0.98  # an epoch's weights are a fading mean over the updates


class _Part(NamedTuple):
    """The examples of the training or the validation part, and the loss on them."""

    examples: Examples
    loss: Callable[[Tensor, Minibatch], Tensor]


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


class _Checkpoint(NamedTuple):
    """Exported weights, and their loss on validation."""

    val_loss: float
    weights: dict[str, Array]


def train(
    model: Recipe, features: Features, lesson: TrainingData, rng: np.random.Generator
) -> dict[str, Array]:
    """Train the network, and return the weights with the least loss on validation.

    The cost of placing the validation part is only logged. It turns on a few moves, so choosing by
    it is a lottery, which a late, overconfident epoch can win.
    """
    shape = features, model.horizon
    examples = collect(*shape, lesson.train, model.max_requests, rng)
    held_out = collect(*shape, lesson.validation, _HELD_OUT, np.random.default_rng(0))
    best: dict[str, Array] = {}
    least, best_epoch = np.inf, 0
    with _repeatable(lesson.seed), progress("training", model.epochs, "epoch") as bar:
        trainer = _Trainer(model, features, lesson.train, examples, held_out, rng)
        for epoch in range(1, model.epochs + 1):
            loss = float(np.mean([trainer.update() for _ in range(model.updates)]))
            if not np.isfinite(loss):
                raise InputError("training diverged: lower model.learning_rate")
            val_loss, weights = trainer.end_epoch()
            model.learned |= weights
            model.prepare()
            figures = {"loss": loss, "val_loss": val_loss} | lesson.judge(model)
            lesson.log(epoch, figures)
            bar.set_postfix(
                loss=loss, q=figures["val_q"], ratio=figures["val_ratio"], refresh=False
            )
            bar.update()
            if not best or val_loss <= least:
                best, least, best_epoch = weights, val_loss, epoch
            elif epoch - best_epoch >= model.patience:
                break
    return best


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Seed torch and keep it to one thread, so that the number of cores changes no result."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with (
            torch.random.fork_rng([]),
            torch.backends.cudnn.flags(enabled=True, deterministic=True),
        ):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError, TypeError):
        raise InputError(
            f"this torch cannot use model.device={name}: install a build for it, or use cpu"
        ) from None


class _Trainer:
    """Updates on random windows. Each starts from the memory that the one before it last left."""

    def __init__(
        self,
        model: Recipe,
        features: Features,
        stretches: list[Stretch],
        examples: Examples,
        held_out: Examples,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.features, self.rng = model, features, rng
        self.device = _device(model.device)
        self.training, self.validation = (
            _Part(part, loss_for(model, features, part, len(stretches), self._tensor))
            for part in (examples, held_out)
        )
        blur = features.blur(stretches)
        shape = features.width, features.cues, features.outputs
        self.network = Network(
            model._cell, shape, model.hidden, model.dropout, features.dense, blur
        )
        self.network.to(self.device)
        self.average = AveragedModel(self.network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING))
        self.snapshots: list[dict[str, Tensor]] = []  # of the average, after each epoch
        self.candidate = copy.deepcopy(self.network).eval()
        self.optimizer = torch.optim.AdamW(
            self.network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True
        )
        updates = max(20, model.epochs * model.updates)
        self.schedule = torch.optim.lr_scheduler.OneCycleLR(
            self.optimizer, model.learning_rate, updates, pct_start=0.1
        )
        self.windows = _Windows.of(examples, _WINDOW)
        self.order: list[int] = []
        layers = 2 if model._cell == "lstm" else 1
        slots = len(self.windows.firsts) + 1
        self.memory = torch.zeros(layers, slots, model.hidden, device=self.device)

    def _tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def update(self) -> float:
        """Take one gradient step, and return its loss."""
        if len(self.order) < _BATCH:
            self.order = self.rng.permutation(len(self.windows.firsts)).tolist()
        batch, self.order = np.array(self.order[-_BATCH:]), self.order[:-_BATCH]
        windows = _Windows(self.windows.firsts[batch], self.windows.run_ends[batch])
        before = self.memory[:, batch]
        loss, memory = self._loss(self.network, self.training, windows, _WINDOW, before, self.rng)
        goes_on = np.flatnonzero(windows.firsts + _WINDOW < windows.run_ends)
        self.memory[:, batch[goes_on] + 1] = memory.detach()[:, goes_on]

        self.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()
        self.schedule.step()
        self.average.update_parameters(self.network)
        return loss.item()

    @torch.no_grad()
    def end_epoch(self) -> _Checkpoint:
        """Choose between this epoch's weights and the steadier mean of the later half of epochs."""
        self.snapshots.append(copy.deepcopy(self.average.module.state_dict()))
        later = self.snapshots[len(self.snapshots) // 2 :]
        mean = {key: torch.stack([epoch[key] for epoch in later]).mean(dim=0) for key in later[0]}
        checkpoints = (self._validated(weights) for weights in (mean, later[-1]))
        return min(checkpoints, key=lambda checkpoint: checkpoint.val_loss)

    def _validated(self, weights: dict[str, Tensor]) -> _Checkpoint:
        self.candidate.load_state_dict(weights)
        windows = _Windows.of(self.validation.examples, _HELD_OUT_WINDOW)
        empty = self.memory.new_zeros(len(self.memory), len(windows.firsts), self.model.hidden)
        same_steps = np.random.default_rng(0)
        loss, _ = self._loss(
            self.candidate, self.validation, windows, _HELD_OUT_WINDOW, empty, same_steps
        )
        return _Checkpoint(loss.item(), self.candidate.export())

    def _loss(
        self,
        network: Network,
        part: _Part,
        windows: _Windows,
        length: int,
        memory: Tensor,
        rng: np.random.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Give the loss over `windows` that begin with `memory`, and the memory at their ends."""
        examples, first, end = part.examples, windows.firsts, windows.run_ends
        rows = first + np.arange(max(_STRIDE, min(length, (end - first).max())))[:, None]
        real, rows = rows < end, np.minimum(rows, end - 1)
        summaries, memory = network.remember(self._tensor(examples.features[rows]), memory)
        scored = slice(rng.integers(_STRIDE), None, _STRIDE)
        rows = rows[scored]
        steps, targets, known = examples.ahead(rows, self.model.horizon, rng)
        cues = self._tensor(self.features.training_cues(examples.cues[rows]))
        asked = self._tensor(step_features(steps, self.model.horizon))
        out = network.answer(summaries[scored], cues if self.features.cues else None, asked)
        weights = known * (real[scored] * examples.weights[rows])[..., None]
        return part.loss(out, Minibatch(rows, steps, targets, cues, weights)), memory
