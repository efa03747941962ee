"""Training the network, and keeping the epoch that places best on validation."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._progress import progress
from pagemig.forecast._base import Lesson
from pagemig.forecast._examples import Examples, Features, collect
from pagemig.forecast._inference import step_features
from pagemig.forecast._losses import Batch, loss_for
from pagemig.forecast._network import Network
from pagemig.forecast._recipe import Recipe

_WINDOW = 32  # requests that a gradient flows back through
_BATCH = 32  # windows in an update
_STRIDE = 4  # neighbouring requests have nearly the same future, so only every fourth is scored
_WEIGHT_DECAY = 0.3
_AVERAGING = 0.98  # the weights that are judged and kept are a fading mean over the updates


def train(
    model: Recipe, features: Features, lesson: Lesson, rng: np.random.Generator
) -> dict[str, Array]:
    """The weights of the best epoch."""
    examples = collect(features, model.space, model.horizon, lesson.train, model.max_requests, rng)
    best: dict[str, Array] = {}
    best_score, best_epoch = np.inf, 0
    with _repeatable(lesson.seed), progress("training", model.epochs, "epoch") as bar:
        trainer = _Trainer(model, features, examples, rng)
        for epoch in range(1, model.epochs + 1):
            loss = float(np.mean([trainer.update() for _ in range(model.updates)]))
            if not np.isfinite(loss):
                raise InputError("training diverged: lower model.learning_rate")
            weights = cast(Network, trainer.average.module).export()
            model.learned |= weights
            model.prepare()
            figures = lesson.judge(model)
            lesson.log(epoch, {"loss": loss} | figures)
            bar.set_postfix(
                loss=loss, q=figures["val_q"], ratio=figures["val_ratio"], refresh=False
            )
            bar.update()
            if not best or figures["score"] < best_score:
                best, best_score, best_epoch = weights, figures["score"], epoch
            elif epoch - best_epoch >= model.patience:
                break
    return best


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """One thread, so that the result does not depend on the number of cores."""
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
        self, model: Recipe, features: Features, examples: Examples, rng: np.random.Generator
    ) -> None:
        self.model, self.features, self.examples, self.rng = model, features, examples, rng
        self.device = _device(model.device)
        shape = features.width, features.cues, features.outputs
        self.network = Network(model._cell, shape, model.hidden, model.dropout, features.dense)
        self.network.to(self.device)
        self.average = AveragedModel(self.network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING))
        self.optimizer = torch.optim.AdamW(
            self.network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True
        )
        self.schedule = torch.optim.lr_scheduler.OneCycleLR(
            self.optimizer,
            model.learning_rate,
            max(20, model.epochs * model.updates),
            pct_start=0.1,
        )
        breaks = np.flatnonzero((np.diff(examples.spots) != 1) | (examples.left[:-1] == 0)) + 1
        runs = zip([0, *breaks], [*breaks, len(examples.spots)], strict=True)
        self.windows = np.array([(at, end) for a, end in runs for at in range(a, end, _WINDOW)])
        self.order: list[int] = []
        layers = 2 if model._cell == "lstm" else 1
        self.memory = torch.zeros(layers, len(self.windows) + 1, model.hidden, device=self.device)
        self.loss = loss_for(model, features, examples, self._tensor)

    def _tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def update(self) -> float:
        if len(self.order) < _BATCH:
            self.order = self.rng.permutation(len(self.windows)).tolist()
        batch, self.order = np.array(self.order[-_BATCH:]), self.order[:-_BATCH]
        first, end = self.windows[batch].T
        rows = first + np.arange(_WINDOW)[:, None]
        real, rows = rows < end, np.minimum(rows, end - 1)
        summaries, memory = self.network.remember(
            self._tensor(self.examples.features[rows]), self.memory[:, batch]
        )
        goes_on = first + _WINDOW < end
        self.memory[:, batch[goes_on] + 1] = memory.detach()[:, goes_on]

        scored = slice(self.rng.integers(_STRIDE), None, _STRIDE)
        rows = rows[scored]
        steps, targets, known = self.examples.ahead(rows, self.model.horizon, self.rng)
        cues = self._tensor(self.examples.cues[rows])
        asked = self._tensor(step_features(steps, self.model.horizon))
        out = self.network.answer(summaries[scored], cues if self.features.cues else None, asked)
        weights = known * (real[scored] * self.examples.weights[rows])[..., None]
        loss = self.loss(out, Batch(rows, steps, targets, cues, weights))

        self.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()
        self.schedule.step()
        self.average.update_parameters(self.network)
        return loss.item()
