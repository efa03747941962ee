"""Where one policy has really put the objects, under the cooldown and the drains."""

from collections.abc import Mapping

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._spaces import as_places
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import RowTable
from pagemig.core.system._archive import with_prefix
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.policies._fleet import fleet_policy


class Placement:
    """A policy, and the hosts that the objects are on.

    The two can differ. While a move must wait, the policy goes on as if it had been made, and the
    object catches up when it may.
    """

    def __init__(self, model: Model, policy: Policy) -> None:
        self.policy = fleet_policy(policy, model.space, model.D)
        self._model = model
        self._table = RowTable({"host": 0, "moved_at": NO_TIME})

    @property
    def hosts(self) -> Array:
        """By row, where each object is."""
        return self._table["host"]

    @property
    def moved_at(self) -> Array:
        """By row, the time of each object's last move, or NO_TIME."""
        return self._table["moved_at"]

    def start(self, rows: Array, hosts: Array, streams: Array, D: Array) -> None:
        """Begin afresh in these rows, for objects that are on `hosts`."""
        self._table.reset(rows)
        self.hosts[rows] = hosts
        self.policy.start(rows, hosts, streams, D)

    def put(self, rows: Array, hosts: Array) -> None:
        """Record that the objects are on `hosts`, and let the policy go on from there."""
        self.hosts[rows] = hosts
        self.policy.relocate(rows, hosts)

    def leave(self, rows: Array, closed: Array, costs: Array, times: Array | int) -> None:
        """Move objects off hosts that are closed to them, whatever the cooldown says.

        Each goes where the policy wants it, or if that is closed too, where its row of the
        (objects, hosts) `costs` is least.
        """
        stuck = closed[np.arange(len(rows)), self.policy.positions(rows)] > 0
        self.policy.relocate(rows[stuck], (costs + closed)[stuck].argmin(axis=1))
        self.hosts[rows], self.moved_at[rows] = self.policy.positions(rows), times

    def commit(self, batch: Batch, wishes: Array, times: Array) -> Array:
        """Make the policy's moves as the cooldown allows, and give the host after each step."""
        state = self.hosts, self.moved_at
        return _commit(batch.rows, batch.offsets, wishes, times, self._model.cooldown, state)

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects, as arrays with a row for each."""
        policy = {f"policy.{key}": value for key, value in self.policy.snapshot(rows).items()}
        return self._table.snapshot(rows) | policy

    def restore(self, saved: Mapping[str, Array], streams: Array) -> None:
        """Take over a snapshot as rows 0, 1, 2 and so on."""
        self._table.restore(saved, len(streams))
        as_places(self._model.space, self.hosts)  # kernels do not check their indices
        self.policy.restore(with_prefix(saved, "policy."), streams)


@kernel
def _commit(
    rows: Array,
    offsets: Array,
    wishes: Array,
    times: Array,
    cooldown: int,
    state: tuple[Array, Array],
) -> Array:
    hosts, moved_at = state
    path = np.empty_like(wishes)
    for i in range(len(rows)):
        row = rows[i]
        for t in range(offsets[i], offsets[i + 1]):
            cooled = cooldown == 0 or times[t] - cooldown >= moved_at[row]
            if wishes[t] != hosts[row] and cooled:
                hosts[row], moved_at[row] = wishes[t], times[t]
            path[t] = hosts[row]
    return path
