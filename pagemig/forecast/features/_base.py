"""The interface between a kind of demand and the learned forecasters."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand, Requests
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._table import row_of
from pagemig.forecast._base import State
from pagemig.workload._stretch import Stretch


class Blur(NamedTuple):
    """How training disguises each feature, so that the network cannot learn the log by heart."""

    noise: Array  # (width,) the deviation of the noise that is added
    shown: Array  # (width,) False where the network is never to use the feature


class Features(ABC):
    """Describes an object after each of its steps, and reads a network's answer.

    Features are numbers about the object as a whole. A cue has a number for each origin, or in the
    plane for each axis, and the network says how much each cue counts.
    """

    width: int  # the features of a step
    dense: int  # the first so many features are spared by dropout
    outputs: int  # of the network, for one step ahead
    cues: int  # how many cues the network adds to those outputs itself
    gives_chances = False  # whether the outputs go through a softmax
    groups: OriginGroups | None = None  # what is forecast, if that is not each origin
    piece = 1024  # training samples so many steps in a row, so that a network's memory builds up
    fixed_spans = 0  # where cues depend on the step ahead: how many steps an example keeps

    @abstractmethod
    def __init__(self, space: Any, D: float, horizon: int, learned: dict[str, Array]) -> None: ...

    @staticmethod
    @abstractmethod
    def learn(space: Any, train: list[Stretch], rng: np.random.Generator) -> dict[str, Array]:
        """Measure the scales of a log, as the arrays that the constructor needs."""

    @abstractmethod
    def new_state(self) -> State:
        """Make the memory of an object that has sent no request."""

    @abstractmethod
    def describe(self, states: State, batch: Batch, at: Array, steps: Array) -> tuple[Array, Array]:
        """Take the batch into the objects' rows of `states`.

        Args:
            states: The arrays of `new_state`, with a row for each object.
            batch: The objects' next steps.
            at: The rising indices of the steps after which cues are wanted.
            steps: The steps ahead that they are about: one row for all, or a row for each of `at`.

        Returns:
            The (n, width) features of every step, and the cues of those at `at`.
        """

    def forecast(
        self, outputs: Array, cues: Array, demand: Demand, at: Array, steps: Array
    ) -> Array:
        """Turn the network's outputs after the steps `at` of `demand` into the forecast."""
        return outputs

    def blur(self, train: list[Stretch]) -> Blur | None:
        """Say how training on these stretches is to disguise the features, if at all."""
        return None

    def training_cues(self, cues: Array) -> Array:
        """Turn the cues of `describe` into those that the loss takes."""
        return cues

    def example_size(self) -> int:
        """Count the numbers that training keeps for one step."""
        return self.width + self.cues * self.outputs

    def targets(self, demand: Demand) -> Array:
        """Give what the network should have forecast for each step."""
        return demand.to_requests().places


class RequestFeatures(Features):
    """Features of single requests. Objects send many in a row, so a kernel takes one at a time."""

    @abstractmethod
    def describe_one(self, state: State, requests: Requests, at: Array) -> tuple[Array, Array]:
        """Do what `describe` does for one object."""

    def describe(self, states: State, batch: Batch, at: Array, steps: Array) -> tuple[Array, Array]:
        requests = batch.demand.to_requests()
        if len(batch.rows) == 1:
            return self.describe_one(row_of(states, batch.rows[0]), requests, at)
        bounds, described = at.searchsorted(batch.offsets), []
        for i, (row, first, end) in enumerate(batch.each()):
            asked = at[bounds[i] : bounds[i + 1]] - first
            described.append(
                self.describe_one(row_of(states, row), requests.cut(first, end), asked)
            )
        features, cues = zip(*described, strict=True)
        return np.concatenate(features), np.concatenate(cues)
