"""The base of the built-in forecasters that take many objects in one call."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._claims import claims
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand, Requests
from pagemig.core.demand._forms import form_of
from pagemig.core.demand._groups import OriginGroups, group_labels
from pagemig.core.demand._seasons import Learning
from pagemig.core.demand._table import RowTable, as_one_row
from pagemig.forecast._base import NEVER, NEXT_STEP, Forecaster, State, States
from pagemig.workload._stretch import Stretch


class RowForecaster(Forecaster):
    """A forecaster that writes `_advance_rows`. To run on one object is to run on a single row."""

    _groups: OriginGroups | None = None  # what it forecasts, if that is not each origin

    def _advance_rows(self, states: State, batch: Batch, at: Array, steps: Array) -> Array:
        """Do what `advance` does for a batch. Each array of `states` has a row for each object."""
        raise NotImplementedError

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        batch = Batch.alone(form_of(self.space).from_requests(requests))
        forecast = self._advance_rows(as_one_row(state), batch, at, steps)
        return forecast if self._groups is None else self._groups.spread(forecast)

    def _runs_on_rows(self) -> bool:
        """Tell whether `_advance_rows` does all, as no subclass has rewritten a public method."""
        return claims(self, "_advance_rows", "new_state", "advance", "warm")

    def _new_states(self) -> States:
        return RowTable(self.new_state()) if self._runs_on_rows() else super()._new_states()

    def _batch_groups(self) -> OriginGroups | None:
        return self._groups if self._runs_on_rows() else None

    def _advance_batch(self, states: States, batch: Batch, at: Array, steps: Array) -> Array:
        if isinstance(states, RowTable):
            return self._advance_rows(states.columns, batch, at, steps)
        return super()._advance_batch(states, batch, at, steps)

    def _warm_batch(self, states: States, batch: Batch) -> None:
        if isinstance(states, RowTable):
            self._advance_rows(states.columns, batch, NEVER, NEXT_STEP)
        else:
            super()._warm_batch(states, batch)


def learn_groups(sites: Sites, train: list[Stretch]) -> dict[str, Array]:
    """Find each origin's share of the training requests, and its group, as learned arrays."""
    totals = np.sum([stretch.part.totals(len(sites.origins)) for stretch in train], axis=0)
    shares = (totals / totals.sum()).round(9)
    return {"shares": shares, "groups": group_labels(sites, shares)}


def learned_groups(sites: Sites, learned: dict[str, Array]) -> OriginGroups:
    """Form the groups that `learn_groups` found. Before format 3, each origin was its own."""
    if "groups" not in learned:
        return OriginGroups.separate(sites)
    return OriginGroups.of(sites, learned["groups"], learned["shares"])


def learning_in(learned: dict[str, Array]) -> Learning:
    """Give the way in which a forecaster's tables learn. Before format 3, there was only one."""
    if "learning" not in learned:
        return Learning()
    cycles, surge, follows_clock = learned["learning"].tolist()
    return Learning(cycles, None if np.isnan(surge) else surge, bool(follows_clock))


def times_of(demand: Demand) -> Array:
    """Give the steps' times, or zeros where they have none."""
    return np.zeros(len(demand), np.int64) if demand.times is None else demand.times
