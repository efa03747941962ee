"""What training minimises: on sites, in the plane, and by periods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pagemig.core._arrays import Array
from pagemig.forecast._base import Forecaster
from pagemig.forecast.features._base import Features
from pagemig.forecast.features._counts import CountFeatures
from pagemig.forecast.features._cues import GAIN, MEAN, MOST_GAIN
from pagemig.forecast.features._examples import Examples
from pagemig.forecast.features._plane import PlaneFeatures
from pagemig.policies._spans import span_ends

_ENERGY_WEIGHT = 0.3  # of the energy score, beside 1 for the likelihood


class Minibatch(NamedTuple):
    """`rows` of the examples are time × batch. The others add an axis of steps ahead."""

    rows: Array
    steps: Array
    targets: Array
    cues: Tensor
    weights: Array  # 0 where there is no such request


def loss_for(
    model: Forecaster, features: Features, examples: Examples, tensor: Callable[[Array], Tensor]
) -> Callable[[Tensor, Minibatch], Tensor]:
    """Make the function that turns the network's outputs for a minibatch into one number."""
    span_weights = np.sqrt(np.diff(span_ends(model.horizon), prepend=0))

    def mean(losses: Tensor, batch: Minibatch) -> Tensor:
        weights = tensor(batch.weights * span_weights)
        return (losses * weights).sum() / weights.sum().clamp(1e-9)

    if isinstance(features, CountFeatures):
        return _of_counts(features.groups.serve, features.unit, tensor)

    if isinstance(features, PlaneFeatures):

        def distance(out: Tensor, batch: Minibatch) -> Tensor:
            now = examples.targets[examples.spots[batch.rows]][..., None, :]
            moved = tensor((batch.targets - now) / features.unit(batch.steps))
            return mean(((out - moved).square().sum(-1) + 1e-6).sqrt(), batch)

        return distance

    d = model.space.distances
    usual = np.bincount(examples.targets, minlength=len(d)) @ d.mean(axis=1) / len(examples.targets)
    distances = tensor(d / (usual or 1.0))

    def score(out: Tensor, batch: Minibatch) -> Tensor:
        # Likelihood alone does not care how far off a wrong site is. The energy score is the
        # expected serving cost, less the spread that keeps it a proper scoring rule.
        sites = torch.as_tensor(batch.targets, device=out.device)
        log_p = out.log_softmax(-1)
        p = log_p.clamp(min=-20).exp()
        expected = p @ distances
        energy = 2 * expected - (expected * p).sum(-1, keepdim=True)
        return mean((_ENERGY_WEIGHT * energy - log_p).gather(-1, sites[..., None])[..., 0], batch)

    return score


def _of_counts(
    serve: Array, unit: float, tensor: Callable[[Array], Tensor]
) -> Callable[[Tensor, Minibatch], Tensor]:
    """Make a loss of the Poisson deviance, and the squared error of what tells hosts apart."""
    centred = serve - serve.mean(axis=1, keepdims=True)
    apart = tensor(centred / (np.abs(centred).mean() or 1.0))

    def loss(out: Tensor, batch: Minibatch) -> Tensor:
        gain = out[..., GAIN, None].clamp(-MOST_GAIN, MOST_GAIN).exp()
        shares = gain * torch.cat([out[..., :GAIN], out[..., GAIN + 1 :]], -1).softmax(-1)
        forecast = (shares.unsqueeze(-2) @ batch.cues).squeeze(-2)
        counts = tensor(np.nan_to_num(batch.targets) / unit)
        level = batch.cues[..., MEAN, :].sum(-1) + 1e-3
        floor = 1e-3 * level.unsqueeze(-1) / len(serve)
        ratio = (counts + floor) / (forecast + floor)
        deviance = ((counts + floor) * ratio.log() - counts + forecast).sum(-1)
        error = ((forecast - counts) @ apart).square().mean(-1) / level
        weights = tensor(batch.weights * ~np.isnan(batch.targets[..., 0]))
        # In logarithms, a gain of 1% counts the same for either measure and for every span.
        by_span = (torch.stack([deviance, error]) * weights).sum((1, 2))
        return (by_span.clamp(0) / weights.sum((0, 1)).clamp(1e-9) + 1e-7).log().mean()

    return loss
