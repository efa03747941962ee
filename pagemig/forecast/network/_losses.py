"""What training minimises: on sites, in the plane, and by periods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pagemig.core._arrays import Array
from pagemig.core._prices import move_costs, prices_of
from pagemig.forecast._base import Forecaster
from pagemig.forecast.features._base import Features
from pagemig.forecast.features._counts import CountFeatures
from pagemig.forecast.features._cues import GAIN, MEAN, MOST_GAIN
from pagemig.forecast.features._examples import Examples
from pagemig.forecast.features._plane import PlaneFeatures
from pagemig.policies._spans import span_ends

_ENERGY_WEIGHT = 0.3  # of the energy score, beside 1 for the likelihood
# The regret's share of the loss by the number of objects. It turns on few moves, so it takes many
# objects to say more than the three errors do.
_OBJECTS, _REGRET_SHARES = (50, 200), (1 / 7, 1 / 2)
_BUSY_ENOUGH = 4  # an object with so many times D requests in the horizon counts half


class Minibatch(NamedTuple):
    """`rows` of the examples are time × batch. The others add an axis of steps ahead."""

    rows: Array
    steps: Array
    targets: Array
    cues: Tensor
    weights: Array  # 0 where there is no such request


def loss_for(
    model: Forecaster,
    features: Features,
    examples: Examples,
    objects: int,
    tensor: Callable[[Array], Tensor],
) -> Callable[[Tensor, Minibatch], Tensor]:
    """Make the function that turns the network's outputs for a minibatch into one number.

    `objects` is the number of objects in the training part.
    """
    span_weights = np.sqrt(np.diff(span_ends(model.horizon), prepend=0))

    def mean(losses: Tensor, batch: Minibatch) -> Tensor:
        weights = tensor(batch.weights * span_weights)
        return (losses * weights).sum() / weights.sum().clamp(1e-9)

    if isinstance(features, CountFeatures):
        return _CountLoss(model, features, examples, objects, tensor)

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


class _CountLoss:
    """Judges forecasts of counts by their likelihood, and by what acting on them would cost.

    A plan adds a forecast up over many periods, so that a small bias outweighs much noise. Two of
    the four measures are therefore taken on the sums up to the end of each span.
    """

    def __init__(
        self,
        model: Forecaster,
        features: CountFeatures,
        examples: Examples,
        objects: int,
        tensor: Callable[[Array], Tensor],
    ) -> None:
        self._examples, self._unit, self._tensor = examples, features.unit, tensor
        centred = features.groups.serve - features.groups.serve.mean(axis=1, keepdims=True)
        scale, hosts = np.abs(centred).mean() or 1.0, np.arange(len(model.space))
        moves = move_costs(prices_of(model.space, model.D), np.full(len(hosts), model.D), hosts)
        self._apart = tensor(centred / scale)  # what tells the hosts apart, for each group
        self._moves = tensor(moves / (scale * self._unit))
        of_regret = np.interp(objects, _OBJECTS, _REGRET_SHARES)
        self._weights = tensor(np.append(np.full(3, (1 - of_regret) / 3), of_regret))
        self._busy_enough = _BUSY_ENOUGH * model.D / (model.horizon * self._unit)
        self._ends = np.append(0, span_ends(model.horizon, features.fixed_spans))
        self._cost_sums = np.cumsum(np.nan_to_num(examples.targets) @ (centred / scale), axis=0)
        self._known_sums = np.cumsum(~np.isnan(examples.targets[:, 0]))

    def __call__(self, out: Tensor, batch: Minibatch) -> Tensor:
        gain = out[..., GAIN, None].clamp(-MOST_GAIN, MOST_GAIN).exp()
        shares = gain * torch.cat([out[..., :GAIN], out[..., GAIN + 1 :]], -1).softmax(-1)
        forecast = (shares.unsqueeze(-2) @ batch.cues).squeeze(-2)
        usual = batch.cues[..., MEAN, :]
        level = usual.sum(-1) + 1e-3

        counts = self._tensor(np.nan_to_num(batch.targets) / self._unit)
        floor = 1e-3 * level.unsqueeze(-1) / len(self._apart)
        ratio = (counts + floor) / (forecast + floor)
        deviance = ((counts + floor) * ratio.log() - counts + forecast).sum(-1)
        error = ((forecast - counts) @ self._apart).square().mean(-1) / level

        lengths, came = self._what_came(batch.rows)
        foreseen = ((forecast @ self._apart) * lengths).cumsum(-2)
        error_of_sum = (foreseen - came).square().mean(-1) / level

        # The regret of one move, or none, from the object's usual host. The choice is a soft one.
        # No gradient reaches the volume from it, or it would be inflated to make bolder moves.
        volume = forecast.sum(-1, keepdim=True) + 1e-9
        chosen_by = ((forecast * (volume.detach() / volume)) @ self._apart * lengths).cumsum(-2)
        moves = self._moves[(usual @ self._apart).argmin(-1)]
        softness = 0.1 * self._moves.mean() + 0.05 * level.unsqueeze(-1) * lengths.cumsum(-2)
        chances = (-(chosen_by + moves) / (softness + 1e-9)).softmax(-1)
        regret = (chances * (came + moves)).sum(-1) - (came + moves).amin(-1) + 1e-3 * level

        weights = self._tensor(batch.weights * ~np.isnan(batch.targets[..., 0]))
        # A quiet object hardly ever moves, but the errors of many could drown out all others.
        errors = torch.stack([deviance, error, error_of_sum]) * level / (level + self._busy_enough)
        # In logarithms, a gain of 1% counts the same for every span, however large its measures.
        sums = (torch.cat([errors, regret[None]]) * weights).sum((1, 2))
        by_measure = (sums.clamp(0) / weights.sum((0, 1)).clamp(1e-9) + 1e-7).log().mean(1)
        return by_measure @ self._weights

    def _what_came(self, rows: Array) -> tuple[Tensor, Tensor]:
        """Count each span's known periods, and sum up each host's costs until the span's end."""
        spots, left = self._examples.spots[rows, None], self._examples.left[rows, None]
        ends = spots + np.minimum(self._ends, left)
        costs = self._cost_sums[ends[..., 1:]] - self._cost_sums[ends[..., :1]]
        lengths = np.diff(self._known_sums[ends])[..., None]
        return self._tensor(lengths), self._tensor(costs / self._unit)
