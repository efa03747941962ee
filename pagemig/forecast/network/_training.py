"""Training a forecaster's networks, and training them on when new steps have come."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import as_one_row
from pagemig.core.system._progress import progress
from pagemig.forecast._base import TrainingData
from pagemig.forecast.features._base import Features
from pagemig.forecast.features._examples import collect
from pagemig.forecast.network._inference import step_features
from pagemig.forecast.network._recipe import Recipe
from pagemig.forecast.network._trainer import Checkpoint, Split, Trainer

_HELD_OUT = 15_000  # requests of the validation part
_AGREEMENT = 0.005  # of the outputs' size; the compiled activations have five digits
# Learning on takes a share of the first training's updates: so many times the new steps' share.
_WORK, _MOST_WORK = 3.0, 0.5
_SLOWER = 0.5  # its learning rate, over the first training's


def train(
    model: Recipe, features: Features, lesson: TrainingData, rng: np.random.Generator
) -> None:
    """Train the members side by side, and leave each with the weights of its least validation loss.

    The cost of placing the validation part is only logged. It turns on a few moves, so choosing by
    it is a lottery, which a late, overconfident epoch can win.
    """
    shape, objects = (features, model.horizon), len(lesson.train)
    examples = collect(*shape, lesson.train, model.max_requests, rng)
    held_out = collect(*shape, lesson.validation, _HELD_OUT, np.random.default_rng(0))
    training, validation = (
        Split.of(model, features, part, objects) for part in (examples, held_out)
    )
    blur = features.blur(lesson.train)
    schedule = model.epochs * model.updates, model.learning_rate
    best: dict[int, Checkpoint] = {}
    with _repeatable(lesson.seed), progress("training", model.epochs, "epoch") as bar:
        trainers = [
            Trainer(model, features, training, blur, schedule, rng) for _ in range(model.members)
        ]
        for epoch in range(1, model.epochs + 1):
            loss = float(np.mean([t.update() for t in trainers for _ in range(model.updates)]))
            checkpoints = [trainer.end_epoch(validation) for trainer in trainers]
            model.take_weights([checkpoint.weights for checkpoint in checkpoints])
            val_loss = float(np.mean([checkpoint.val_loss for checkpoint in checkpoints]))
            figures = {"loss": loss, "val_loss": val_loss} | lesson.judge(model)
            lesson.log(epoch, figures)
            bar.set_postfix(
                loss=loss, q=figures["val_q"], ratio=figures["val_ratio"], refresh=False
            )
            bar.update()
            for member, checkpoint in enumerate(checkpoints):
                if member not in best or checkpoint.val_loss <= best[member].val_loss:
                    best[member], improved_at = checkpoint, epoch
            if epoch - improved_at >= model.patience:
                break
        _check_agreement(model, trainers, lesson, held_out.features)
        model.take_weights([checkpoint.weights for checkpoint in best.values()])


def train_on(
    model: Recipe, features: Features, lesson: TrainingData, rng: np.random.Generator
) -> None:
    """Go on from the members' weights, on all that has passed. The work grows with what is new."""
    stretches = lesson.as_one_part().train
    new, every = (sum(len(s.rows) for s in part) for part in (lesson.validation, stretches))
    updates = max(20, round(model.epochs * model.updates * min(_MOST_WORK, _WORK * new / every)))
    schedule = updates, _SLOWER * model.learning_rate
    examples = collect(features, model.horizon, stretches, model.max_requests, rng)
    training, blur = Split.of(model, features, examples, len(stretches)), features.blur(stretches)
    members = []
    with _repeatable(lesson.seed):
        for member in range(model.members):
            weights = model.weights_of(member)
            trainer = Trainer(model, features, training, blur, schedule, rng, weights)
            for _ in range(updates):
                trainer.update()
            members.append(trainer.weights())
    model.take_weights(members)


def _check_agreement(
    model: Recipe, trainers: list[Trainer], lesson: TrainingData, features: Array
) -> None:
    """Make sure that the stored form of the networks computes what torch has trained."""
    model.take_weights([trainer.weights() for trainer in trainers])
    rows = np.resize(features, (model.window, features.shape[1]))
    steps = step_features(np.array([1, model.horizon]), model.horizon)
    piece = Batch.alone(lesson.train[0].demand.take(np.zeros(len(rows), np.int64)))
    stored = model._outputs(as_one_row(model.new_state()), piece, rows, np.arange(len(rows)), steps)
    for trainer, found in zip(trainers, stored, strict=True):
        trained = trainer.outputs(rows, steps)
        gap = np.abs(found[..., : trained.shape[-1]] - trained).max()
        if not gap <= _AGREEMENT * (1 + np.abs(trained).max()):
            raise InputError(
                f"the saved network differs from the trained one by {gap:.2g}: add layers only "
                "through TorchForecaster, keep all that they learn or draw in parameters and "
                "buffers, and let no step look ahead"
            )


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
