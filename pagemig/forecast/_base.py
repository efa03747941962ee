"""The interface of every forecaster."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites, Space
from pagemig.workload._stretch import Requests, Stretch

State = dict[str, Array]
NEVER = np.empty(0, np.int64)


@dataclass(frozen=True)
class Lesson:
    """What a forecaster may learn from. It holds no request of the test part.

    `train` and `validation` have an entry for each object. An entry's `requests` are the object's
    `Requests` up to the end of that part, which begins at index `first`. `judge` measures a
    forecaster on validation, where a lower "score" means cheaper placement. `log` records the
    figures of one epoch.
    """

    train: list[Stretch]
    validation: list[Stretch]
    seed: int
    judge: Callable[["Forecaster"], dict[str, float]]
    log: Callable[[int, dict[str, float]], None]


class Forecaster:
    """Takes one object's requests chunk by chunk, and says what will come after any of them.

    An instance holds only settings until `bind` gives a copy for one space. A subclass writes
    `advance`; `fit` if it learns; and `new_state` if it remembers requests. The arrays in
    `learned` are saved with the model, and those of a state with a `Placer`.
    """

    needs_sites: ClassVar[bool] = True
    _counts: ClassVar[bool] = False  # whether it also works by periods

    space: Any
    D: float
    horizon: int
    learned: dict[str, Array]

    def fit(self, lesson: Lesson) -> None:
        """Fill `learned`."""

    def prepare(self) -> None:
        """Derive what `advance` needs from `learned`. Runs after `fit` and after loading."""

    def new_state(self) -> State:
        """The memory of an object that has sent no request: arrays that keep their shapes."""
        return {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        """Take `requests` into `state`, and forecast after those with the rising indices `at`.

        Entry [i, j] is about request `at[i] + steps[j]`, for rising steps from 1 to `horizon`, and
        may depend on requests up to `at[i]` only. It is a float32 distribution over the sites, or
        in the plane a point. By periods, a request is a row of counts, and so is an entry.
        """
        raise NotImplementedError

    def warm(self, state: State, requests: Requests) -> None:
        """Take `requests` into `state` without a forecast."""
        if len(requests.places):
            self.advance(state, requests, NEVER, np.ones(1, np.int64))

    def bind(self, space: Space, D: float, horizon: int) -> Self:
        """A copy that is ready to be fitted, or to be given its `learned` arrays."""
        if self.needs_sites and not isinstance(space, Sites):
            raise InputError(
                f"{type(self).__name__} needs a finite set of sites: in the plane, use "
                "model=lstm, gru, persistence or none"
            )
        if space.period is None:
            space = space.origins  # where requests come from does not depend on the hosts
        elif not (self._counts and self.advance.__module__.startswith("pagemig.")):
            raise InputError(
                f"{type(self).__name__} forecasts single requests, and this run is by periods: use "
                "model=lstm, gru, seasonal, persistence or none"
            )
        bound = copy.copy(self)
        bound.space, bound.D, bound.horizon, bound.learned = space, D, horizon, {}
        return bound
