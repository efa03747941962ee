"""One forecaster, running for every object of a fleet."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._claims import claims
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._table import RowTable, stacked
from pagemig.forecast._base import NEVER, NEXT_STEP, Forecaster, State
from pagemig.forecast._rows import RowForecaster


class FleetForecaster(ABC):
    """A forecaster's state for many objects, each of which is known by its row."""

    compiled: bool  # whether kernels do the work, so that threads can share it

    def groups(self, sites: Sites) -> OriginGroups:
        """Tell what the last axis of a forecast stands for."""
        return OriginGroups.separate(sites)

    def spread(self, forecast: Array) -> Array:
        """Turn a forecast for the groups into one for the origins."""
        return forecast

    @abstractmethod
    def start(self, rows: Array) -> None:
        """Begin afresh in these rows."""

    @abstractmethod
    def advance(self, batch: Batch, at: Array, steps: Array) -> Array:
        """Take the batch in, and forecast `steps` ahead after its steps with the indices `at`."""

    @abstractmethod
    def warm(self, batch: Batch) -> None:
        """Take the batch in without a forecast."""

    @abstractmethod
    def copy(self) -> "FleetForecaster":
        """Copy the state of all objects."""

    @abstractmethod
    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects, as arrays with a row for each."""

    @abstractmethod
    def restore(self, saved: Mapping[str, Array], count: int) -> None:
        """Take over a snapshot of `count` objects as rows 0, 1, 2 and so on."""


def fleet_forecaster(forecaster: Forecaster) -> FleetForecaster:
    """Run on arrays if the forecaster's kernels do all that it does, and else object by object."""
    on_arrays = claims(forecaster, "_advance_rows", "new_state", "advance", "warm")
    if on_arrays and isinstance(forecaster, RowForecaster):
        return _OnArrays(forecaster)
    return _ObjectByObject(forecaster)


class _OnArrays(FleetForecaster):
    """Keeps the states of all objects in arrays, and forecasts for a batch in one call."""

    compiled = True

    def __init__(self, forecaster: RowForecaster) -> None:
        self._forecaster, self._states = forecaster, RowTable(forecaster.new_state())

    def groups(self, sites: Sites) -> OriginGroups:
        return self._forecaster._groups or super().groups(sites)

    def spread(self, forecast: Array) -> Array:
        groups = self._forecaster._groups
        return forecast if groups is None else groups.spread(forecast)

    def start(self, rows: Array) -> None:
        self._states.reset(rows)

    def advance(self, batch: Batch, at: Array, steps: Array) -> Array:
        return self._forecaster._advance_rows(self._states.columns, batch, at, steps)

    def warm(self, batch: Batch) -> None:
        if len(batch.rows):
            self.advance(batch, NEVER, NEXT_STEP)

    def copy(self) -> FleetForecaster:
        twin = copy.copy(self)
        twin._states = copy.deepcopy(self._states)
        return twin

    def snapshot(self, rows: Array) -> dict[str, Array]:
        return self._states.snapshot(rows)

    def restore(self, saved: Mapping[str, Array], count: int) -> None:
        self._states.restore(saved, count)


class _ObjectByObject(FleetForecaster):
    """Keeps a state for each object, and calls the forecaster for one after another."""

    compiled = False

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self._states: dict[int, State] = {}

    def start(self, rows: Array) -> None:
        for row in rows.tolist():
            self._states[row] = self._forecaster.new_state()

    def advance(self, batch: Batch, at: Array, steps: Array) -> Array:
        forecasts = []
        for row, first, end in batch.each():
            requests = batch.demand.cut(first, end).to_requests()
            asked = at[slice(*at.searchsorted([first, end]))] - first
            forecasts.append(self._forecaster.advance(self._states[row], requests, asked, steps))
        return np.concatenate(forecasts)

    def warm(self, batch: Batch) -> None:
        for row, first, end in batch.each():
            for requests in batch.demand.cut(first, end).in_chunks():
                self._forecaster.warm(self._states[row], requests)

    def copy(self) -> FleetForecaster:
        twin = copy.copy(self)
        twin._states = copy.deepcopy(self._states)
        return twin

    def snapshot(self, rows: Array) -> dict[str, Array]:
        return stacked([self._states[row] for row in rows.tolist()])

    def restore(self, saved: Mapping[str, Array], count: int) -> None:
        self.start(np.arange(count))
        for row, state in self._states.items():
            for key, value in state.items():
                value[...] = saved[key][row]
