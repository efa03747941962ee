"""The LSTM and the GRU as forecasters."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites
from pagemig.forecast._base import Lesson, State
from pagemig.forecast._count_features import CountFeatures
from pagemig.forecast._examples import Features
from pagemig.forecast._features import SiteFeatures
from pagemig.forecast._inference import LAYERS, run_network, step_features
from pagemig.forecast._plane_features import PlaneFeatures
from pagemig.forecast._recipe import Recipe
from pagemig.workload._stretch import Requests

_FEATURES_AT_ONCE = 1 << 19


class Recurrent(Recipe):
    """A recurrent network that is trained in torch and runs as a compiled kernel."""

    def fit(self, lesson: Lesson) -> None:
        from pagemig.forecast._training import train  # torch takes seconds to import

        rng = np.random.default_rng(lesson.seed)
        if self.space.period is not None:
            self.learned = CountFeatures.learn(lesson.train)
        elif isinstance(self.space, Sites):
            self.learned = SiteFeatures.learn(self.space, lesson.train, rng)
        else:
            self.learned = PlaneFeatures.learn(lesson.train)
        self.learned |= train(self, self._make_features(), lesson, rng)

    def _make_features(self) -> Features:
        if self.space.period is not None:
            return CountFeatures(self.space, self.learned)
        if isinstance(self.space, Sites):
            return SiteFeatures(self.space, self.D, self.horizon, self.learned)
        return PlaneFeatures(self.learned)

    def prepare(self) -> None:
        self._features = self._make_features()
        self._layers = tuple(self.learned[name] for name in LAYERS)
        self._steps = step_features(np.arange(1, self.horizon + 1), self.horizon)

    def new_state(self) -> State:
        shape = 2 if self._cell == "lstm" else 1, len(self.learned["from_hidden"]) - 1
        return self._features.new_state() | {"memory": np.zeros(shape, np.float32)}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        n, most = len(requests.places), max(1, _FEATURES_AT_ONCE // self._features.width)
        if n > most:
            parts = [
                self.advance(state, requests.cut(a, a + most), own - a, steps)
                for a, own in zip(
                    range(0, n, most),
                    np.split(at, np.searchsorted(at, range(most, n, most))),
                    strict=True,
                )
            ]
            return np.concatenate(parts)
        own, asked, memory = self._features, self._steps[steps - 1], state["memory"]
        if isinstance(own, CountFeatures):
            features, cues = own.describe(state, requests, at, np.tile(steps, (len(at), 1)))
            none = np.empty((len(at), 0, own.outputs), np.float32)
            return own.counts(
                run_network(self._layers, memory, features, none, at, asked, False), cues
            )
        features, cues = own.describe(state, requests, at)
        out = run_network(
            self._layers, memory, features, cues, at, asked, isinstance(own, SiteFeatures)
        )
        if isinstance(own, PlaneFeatures):
            return requests.places[at, None] + out * own.unit(steps)
        return out


class LSTM(Recurrent):
    """The default forecaster. `conf/model/lstm.yaml` explains the settings."""

    _cell = "lstm"


class GRU(Recurrent):
    """`LSTM` with a gated recurrent unit in place of the LSTM cell."""

    _cell = "gru"
