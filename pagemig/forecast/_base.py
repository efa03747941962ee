"""The interface of every forecaster."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._claims import claims
from pagemig.core._errors import InputError
from pagemig.core._settings import plain_values
from pagemig.core._spaces import Sites, Space
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Requests
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._seasons import USUAL_LEARNING, Learning
from pagemig.core.demand._table import RowDicts, RowTable
from pagemig.workload._stretch import Stretch

State = dict[str, Array]
States = RowDicts | RowTable  # of many objects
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

    def as_one_part(self) -> "TrainingData":
        """Give the data with the validation part added to the training part."""
        whole = {stretch.name: stretch for stretch in self.train}
        for later in self.validation:
            if (earlier := whole.get(later.name)) is not None:
                later = later._replace(
                    first=earlier.first, rows=np.append(earlier.rows, later.rows)
                )
            whole[later.name] = later
        return replace(self, train=list(whole.values()))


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

    def refit(self, lesson: TrainingData) -> None:
        """Bring `learned` up to date, for `retrain_every=` and `start_from=`. By default, fit anew.

        This runs on a copy of the fitted forecaster. The objects' states are carried over to it.

        Args:
            lesson: Its `validation` has the steps that are new, and `train` those before them.
        """
        self.learned = {}
        self.fit(lesson if lesson.train else lesson.as_one_part())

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
                "model=lstm, gru, transformer, tcn, persistence or none"
            )
        if space.period is None:
            space = space.origins  # where requests come from does not depend on the hosts
        elif not claims(self, "works_by_periods", "advance"):
            raise InputError(
                f"{type(self).__name__} forecasts single requests, and this run is by periods: use "
                "model=lstm, gru, transformer, tcn, seasonal, persistence or none (a forecaster of "
                "counts sets works_by_periods = True)"
            )
        bound = copy.copy(self)
        bound.space, bound.D, bound.horizon, bound.learned = space, D, horizon, {}
        return bound

    def _arguments(self) -> dict[str, Any]:
        """Give those arguments of the constructor that it has kept, and that JSON can hold."""
        kept = vars(self).keys() & inspect.signature(type(self)).parameters.keys()
        return plain_values({name: vars(self)[name] for name in sorted(kept)})

    def _as_stored(self, arguments: dict[str, Any]) -> Self:
        """Give the forecaster that had these `_arguments`. Raise ValueError if this is another."""
        for name, value in self._arguments().items():
            if arguments.get(name, value) != value:
                raise ValueError(f"{name}={arguments[name]!r}, not {value!r}")
        return self

    # The batched calls, for many objects at once. By default they take one object after another.

    def _new_states(self) -> States:
        return RowDicts(self.new_state)

    def _batch_groups(self) -> OriginGroups | None:
        """Tell what the last axis of a batch's forecast stands for, if not for each origin."""
        return None

    def _advance_batch(self, states: States, batch: Batch, at: Array, steps: Array) -> Array:
        assert isinstance(states, RowDicts)
        forecasts = []
        for row, first, end in batch.each():
            requests = batch.demand.cut(first, end).to_requests()
            asked = at[slice(*at.searchsorted([first, end]))] - first
            forecasts.append(self.advance(states.by_row[row], requests, asked, steps))
        return np.concatenate(forecasts)

    def _warm_batch(self, states: States, batch: Batch) -> None:
        assert isinstance(states, RowDicts)
        for row, first, end in batch.each():
            for requests in batch.demand.cut(first, end).in_chunks():
                self.warm(states.by_row[row], requests)


class FleetForecaster:
    """A forecaster with the states of many objects, each of which is known by its row.

    Attributes:
        states: They can be reset, saved and restored.
        groups: What the last axis of a forecast stands for, or None if that is each origin.
        compiled: Whether kernels do the work, so that threads can share it.
    """

    def __init__(self, forecaster: Forecaster, states: States | None = None) -> None:
        self._forecaster, self.groups = forecaster, forecaster._batch_groups()
        self.states = forecaster._new_states() if states is None else states
        self.compiled = isinstance(self.states, RowTable)

    def advance(self, batch: Batch, at: Array, steps: Array) -> Array:
        """Take the batch in, and forecast `steps` ahead after its steps with the indices `at`."""
        return self._forecaster._advance_batch(self.states, batch, at, steps)

    def warm(self, batch: Batch) -> None:
        """Take the batch in without a forecast."""
        if len(batch.rows):
            self._forecaster._warm_batch(self.states, batch)

    def warm_on_histories(self, stretches: list[Stretch]) -> None:
        """Take in stretch i's history as row i, but for its last step.

        That step is left because the first forecast is made after it.
        """
        histories = [stretch.demand.cut(0, max(0, stretch.first - 1)) for stretch in stretches]
        self.warm(Batch.of(np.arange(len(stretches)), histories))

    def go_on_with(self, forecaster: Forecaster) -> None:
        """From now on, use this later version of the forecaster. The states stay."""
        self._forecaster = forecaster

    def copy(self) -> "FleetForecaster":
        """Give the same forecaster with a copy of the states."""
        return FleetForecaster(self._forecaster, self.states.copy())
