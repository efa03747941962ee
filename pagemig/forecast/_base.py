"""The interface of every forecaster, for one object."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._claims import claims
from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites, Space
from pagemig.core.demand._demand import Requests
from pagemig.core.demand._seasons import USUAL_LEARNING, Learning
from pagemig.workload._stretch import Stretch

State = dict[str, Array]
NEVER = np.empty(0, np.int64)  # as `at`: take the steps in, and forecast after none of them
NEXT_STEP = np.ones(1, np.int64)


@dataclass(frozen=True)
class TrainingData:
    """What a forecaster may learn from. It holds no request of the test part.

    Attributes:
        train: An entry for each object. An entry's `requests` are the object's `Requests` up to the
            end of the training part, which begins at index `first`. By periods, that table is
            built each time that it is asked for, so take one object at a time.
        validation: The same for the validation part.
        seed: For every random choice.
        judge: Measures a forecaster on validation. A lower "score" means cheaper placement.
        log: Records the figures of one epoch, given its number.
        learning: By periods, how fast tables of the seasons should forget, as the rules found.
        fleet_lag: The periods by which news of the fleet will be older than an object's own.
    """

    train: list[Stretch]
    validation: list[Stretch]
    seed: int
    judge: Callable[["Forecaster"], dict[str, float]]
    log: Callable[[int, dict[str, float]], None]
    learning: Learning = USUAL_LEARNING
    fleet_lag: int = 1


Lesson = TrainingData  # its earlier name


class Forecaster:
    """Takes one object's requests chunk by chunk, and says what will come after any of them.

    An instance holds only settings until `bind` gives a copy for one space. A subclass writes
    `advance`; `fit` if it learns; and `new_state` if it remembers requests.

    Attributes:
        needs_sites: Whether it cannot run in the plane.
        works_by_periods: Whether it also forecasts counts. A subclass that writes its own
            `advance` must set this again.
        space: For single requests, the origins or the plane. By periods, the hosts, with their
            `origins` and their `period`.
        D: A move costs D times the distance.
        horizon: The most steps ahead that it is asked about.
        learned: The arrays that `fit` has found, which are saved with the model.
    """

    needs_sites: ClassVar[bool] = True
    works_by_periods: ClassVar[bool] = False

    space: Any
    D: float
    horizon: int
    learned: dict[str, Array]

    def fit(self, lesson: TrainingData) -> None:
        """Fill `learned` from the training and validation parts.

        Args:
            lesson: Each object's steps before the test part, a seed, and the means to log epochs.
        """

    def prepare(self) -> None:
        """Derive what `advance` needs from `learned`. This runs after `fit` and after loading."""

    def new_state(self) -> State:
        """Make the memory of an object that has sent no request.

        Returns:
            Arrays that keep their shapes. A `Placer` saves them.
        """
        return {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        """Take `requests` into `state`, and forecast after some of them.

        Args:
            state: The object's memory, which is updated in place.
            requests: Its next steps.
            at: The rising indices of the steps after which a forecast is wanted.
            steps: How far ahead to forecast, rising, from 1 to `horizon`.

        Returns:
            (len(at), len(steps), origins) float32. Entry [i, j] is about step `at[i] + steps[j]`,
            and may depend on steps up to `at[i]` only. It is a distribution over the origins, by
            periods their expected counts, and in the plane a point.
        """
        raise NotImplementedError

    def warm(self, state: State, requests: Requests) -> None:
        """Take `requests` into `state` without a forecast.

        Args:
            state: The object's memory, which is updated in place.
            requests: Its next steps.
        """
        if len(requests.places):
            self.advance(state, requests, NEVER, NEXT_STEP)

    def bind(self, space: Space, D: float, horizon: int) -> Self:
        """Make a copy that is ready to be fitted, or to be given its `learned` arrays.

        Args:
            space: The sites, or the plane.
            D: The cost of a move over its distance.
            horizon: The most steps ahead that it will be asked about.

        Returns:
            The copy, with nothing learned yet.

        Raises:
            InputError: The forecaster cannot run in this space.
        """
        if self.needs_sites and not isinstance(space, Sites):
            raise InputError(
                f"{type(self).__name__} needs a finite set of sites: in the plane, use "
                "model=lstm, gru, persistence or none"
            )
        if space.period is None:
            space = space.origins  # where requests come from does not depend on the hosts
        elif not claims(self, "works_by_periods", "advance"):
            raise InputError(
                f"{type(self).__name__} forecasts single requests, and this run is by periods: use "
                "model=lstm, gru, seasonal, persistence or none (a forecaster of counts sets "
                "works_by_periods = True)"
            )
        bound = copy.copy(self)
        bound.space, bound.D, bound.horizon, bound.learned = space, D, horizon, {}
        return bound
