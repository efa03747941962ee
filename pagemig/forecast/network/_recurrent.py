"""The LSTM and the GRU as forecasters."""

import copy
from typing import Self

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import form_of
from pagemig.forecast._base import State, TrainingData
from pagemig.forecast._rows import times_of
from pagemig.forecast.features._base import Features
from pagemig.forecast.features._counts import CountFeatures
from pagemig.forecast.features._fleet_view import FleetView
from pagemig.forecast.features._plane import PlaneFeatures
from pagemig.forecast.features._sites import SiteFeatures
from pagemig.forecast.network._inference import Layers, add_cues, run_network, step_features
from pagemig.forecast.network._recipe import Recipe

_FEATURES_AT_ONCE = 1 << 19


class Recurrent(Recipe):
    """A recurrent network that is trained in torch and runs as a compiled kernel."""

    works_by_periods = True

    def _kind_of_features(self) -> type[Features]:
        if self.space.period is not None:
            return CountFeatures
        return SiteFeatures if isinstance(self.space, Sites) else PlaneFeatures

    def fit(self, lesson: TrainingData) -> None:
        from pagemig.forecast.network._training import train  # torch takes seconds to import

        rng, kind = np.random.default_rng(lesson.seed), self._kind_of_features()
        self.learned = kind.learn(self.space, lesson.train, rng)
        if kind is CountFeatures:
            self.learned["learning"] = np.array(lesson.learning, float)
        features = kind(self.space, self.D, self.horizon, self.learned)
        if isinstance(features, CountFeatures) and self.space.period.timed:
            self._learn_the_fleet(features.fleet, lesson)
        self.learned |= train(self, features, lesson, rng)

    def _learn_the_fleet(self, fleet: FleetView, lesson: TrainingData) -> None:
        """Show `fleet` all that comes before the test part, and keep what it makes of it."""
        demand = form_of(self.space).joined([stretch.demand for stretch in lesson.validation])
        fleet.lag = lesson.fleet_lag
        fleet.add_steps(demand)
        fleet.pictures(int(times_of(demand).max()))
        self.learned |= {f"fleet.{name}": array for name, array in fleet.summary().items()}

    def prepare(self) -> None:
        self._features = self._kind_of_features()(self.space, self.D, self.horizon, self.learned)
        features = self._features
        self._groups = features.groups
        self._layers = Layers.of(self.learned, features.width, features.outputs + features.cues)
        self._steps = step_features(np.arange(1, self.horizon + 1), self.horizon)

    def watching(self) -> tuple[Self, FleetView | None]:
        """Give a copy with a view of the fleet that is its own, if the network looks at one."""
        if "fleet.means" not in self.learned:
            return self, None
        twin = copy.copy(self)
        twin._features = features = CountFeatures(self.space, self.D, self.horizon, self.learned)
        return twin, features.fleet

    def new_state(self) -> State:
        shape = 2 if self._cell == "lstm" else 1, len(self.learned["from_hidden"]) - 1
        return self._features.new_state() | {"memory": np.zeros(shape, np.float32)}

    def _advance_rows(self, states: State, batch: Batch, at: Array, steps: Array) -> Array:
        at_once = max(1, _FEATURES_AT_ONCE // self._features.width)
        if len(batch.demand) <= at_once:
            return self._advance_piece(states, batch, at, steps)
        forecasts = []
        for place, piece in batch.pieces(at_once):
            asked = at[slice(*at.searchsorted((place.start, place.stop)))] - place.start
            forecasts.append(self._advance_piece(states, piece, asked, steps))
        return np.concatenate(forecasts)

    def _advance_piece(self, states: State, piece: Batch, at: Array, steps: Array) -> Array:
        rows, cues = self._features.describe(states, piece, at, steps[None])
        asked_about = self._steps.take(steps - 1, axis=0)
        outputs = run_network(self._layers, states["memory"], piece.owners, rows, at, asked_about)
        if self._features.cues:
            outputs = add_cues(outputs, cues, self._features.gives_chances)
        return self._features.forecast(outputs, cues, piece.demand, at, steps)


class LSTM(Recurrent):
    """The default forecaster: a long short-term memory network.

    Args:
        hidden: The recurrent units, from 4 to 2,048.
        epochs: The most epochs of training.
        updates: The gradient steps in an epoch.
        patience: Training ends after so many epochs without a lower loss on validation.
        learning_rate: At the peak of its schedule.
        dropout: The share of inputs that training hides.
        max_requests: Training draws on at most so many steps of the training part.
        device: Where torch trains it, such as "cuda". The trained network runs on the CPU.

    Raises:
        InputError: An argument is out of its range.
    """

    _cell = "lstm"


class GRU(Recurrent):
    """`LSTM` with a gated recurrent unit in place of its cell. It takes the same arguments."""

    _cell = "gru"
