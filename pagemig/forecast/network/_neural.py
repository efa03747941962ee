"""What every network shares as a forecaster: the features, the members, and learning again."""

import copy
from dataclasses import fields
from typing import Any, Self

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._settings import plain_values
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
from pagemig.forecast.network._inference import add_cues, step_features
from pagemig.forecast.network._recipe import Recipe
from pagemig.workload._stretch import Stretch

_FEATURES_AT_ONCE = 1 << 19


class Neural(Recipe):
    """Features, a body that sums up the past, and a head. A subclass supplies the body."""

    works_by_periods = True

    def _new_features(self) -> Features:
        return self._kind_of_features()(self.space, self.D, self.horizon, self.learned)

    def _kind_of_features(self) -> type[Features]:
        if self.space.period is not None:
            return CountFeatures
        return SiteFeatures if isinstance(self.space, Sites) else PlaneFeatures

    def fit(self, lesson: TrainingData) -> None:
        from pagemig.forecast.network._training import train

        rng, kind = np.random.default_rng(lesson.seed), self._kind_of_features()
        self.learned = kind.learn(self.space, lesson.train, rng)
        if kind is CountFeatures:
            self.learned["learning"] = np.array(lesson.learning, float)
        train(self, self._shown_the_fleet(lesson.validation, lesson.fleet_lag), lesson, rng)

    def refit(self, lesson: TrainingData) -> None:
        from pagemig.forecast.network._training import train_on

        features = self._shown_the_fleet(lesson.as_one_part().train, lesson.fleet_lag)
        train_on(self, features, lesson, np.random.default_rng(lesson.seed))

    def _shown_the_fleet(self, stretches: list[Stretch], lag: int) -> Features:
        """Make features whose view of the fleet has seen the stretches, and keep its summary."""
        features = self._new_features()
        if isinstance(features, CountFeatures) and self.space.period.timed:
            demand = form_of(self.space).joined([stretch.demand for stretch in stretches])
            fleet = features.fleet
            fleet.lag = lag
            fleet.add_steps(demand)
            fleet.pictures(int(times_of(demand).max()))
            self.learned |= {f"fleet.{name}": array for name, array in fleet.summary().items()}
        return features

    def prepare(self) -> None:
        self._features = self._new_features()
        self._groups = self._features.groups
        self._steps = step_features(np.arange(1, self.horizon + 1), self.horizon)
        self._load_members([self.weights_of(member) for member in range(self.members)])

    def watching(self) -> tuple[Self, FleetView | None]:
        """Give a copy with a view of the fleet that is its own, if the network looks at one."""
        if "fleet.means" not in self.learned:
            return self, None
        twin = copy.copy(self)
        twin._features = features = CountFeatures(self.space, self.D, self.horizon, self.learned)
        return twin, features.fleet

    def _beside(self, other: "Neural") -> Self:
        """Give a copy that shares the other's features, and so its view of the fleet."""
        twin = copy.copy(self)
        twin._features = other._features
        return twin

    def _arguments(self) -> dict[str, Any]:
        ours = {entry.name: getattr(self, entry.name) for entry in fields(Recipe)}
        return super()._arguments() | plain_values(ours)

    def _as_stored(self, arguments: dict[str, Any]) -> Self:
        stored = copy.copy(self)
        for name in arguments.keys() & {entry.name for entry in fields(Recipe)}:
            setattr(stored, name, arguments[name])
        return super(Neural, stored)._as_stored(arguments)

    def new_state(self) -> State:
        return self._features.new_state() | self._new_memory()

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
        features, forecasts = self._features, []
        rows, cues = features.describe(states, piece, at, steps[None])
        for outputs in self._outputs(states, piece, rows, at, self._steps.take(steps - 1, axis=0)):
            if features.cues:
                outputs = add_cues(outputs, cues, features.gives_chances)
            forecasts.append(features.forecast(outputs, cues, piece.demand, at, steps))
        return (
            forecasts[0] if len(forecasts) == 1 else sum(forecasts[1:], forecasts[0]) / self.members
        )
