"""Which part of a hedge places the fleet, while shared limits bind."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._table import RowTable

# A rival takes over once it has saved the threshold. The leader's own savings count up to the
# credit. Both are in mean periods of the whole fleet's cost.
_THRESHOLD, _CREDIT = 0.5, 1.0
_COST_MEMORY = 168  # periods


class Positions(NamedTuple):
    """Where the members are, and since when."""

    hosts: Array
    moved_at: Array


class FleetContest:
    """Each contestant that does not lead places an imagined fleet, under the same limits.

    Args:
        contestants: Their number.
        leader: The index of the one that leads first.
    """

    def __init__(self, contestants: int, leader: int) -> None:
        self._imagined = RowTable(
            {
                "rival_host": np.zeros(contestants, np.int64),
                "rival_moved_at": np.full(contestants, NO_TIME),
            }
        )
        self._state = {
            "leader": np.array(leader),
            "lag": np.zeros(contestants),  # what the leader has cost more than each
            "mean_cost": np.zeros(()),
            "periods": np.array(0),  # that went into that mean
        }

    @property
    def leader(self) -> int:
        """The index of the contestant that places the real fleet."""
        return int(self._state["leader"])

    def start(self, rows: Array) -> None:
        """Take in new objects."""
        self._imagined.reset(rows)

    def put(self, rows: Array, hosts: Array) -> None:
        """Let all contestants go on from `hosts`."""
        self._imagined["rival_host"][rows] = hosts[:, None]

    def fleets(self, rows: Array, real: Positions) -> list[Positions]:
        """Tell where each contestant has the objects."""
        hosts, moved_at = (
            self._imagined[key][rows].T.copy() for key in ("rival_host", "rival_moved_at")
        )
        hosts[self.leader], moved_at[self.leader] = real
        return list(map(Positions, hosts, moved_at))

    def judge(self, paid: Array, switches: Array) -> None:
        """Take in what a period has cost each contestant, and change the leader if it lags.

        A good policy pays for a move before its rivals do. So a rival must also have saved its
        entry of `switches`, the cost of moving the real fleet to the imagined one.
        """
        state, leader = self._state, self.leader
        state["periods"][...] = min(state["periods"] + 1, _COST_MEMORY)
        # One period, such as one with a false count, may weigh only so much.
        believed = min(paid.min(), 4 * (float(state["mean_cost"]) or np.inf))
        state["mean_cost"] += (believed - state["mean_cost"]) / state["periods"]
        mean, lags = float(state["mean_cost"]), state["lag"]
        most = mean + switches / 2
        lags[:] = np.maximum(
            lags + np.minimum(paid[leader] - paid, most), -_CREDIT * mean - switches
        )
        best = int((lags - switches).argmax())
        if lags[best] - switches[best] > _THRESHOLD * mean:
            lags[:] = np.minimum(lags - lags[best], 0)
            lags[leader], state["leader"][...] = -_THRESHOLD * mean, best

    def record(self, rows: Array, fleets: list[Positions], moving: Array) -> None:
        """Note where each contestant has now put the objects, and what those moves have cost."""
        for key, columns in zip(self._imagined.columns, zip(*fleets, strict=True), strict=True):
            self._imagined[key][rows] = np.column_stack(columns)
        self._state["lag"] += moving[self.leader] - moving

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects, and that of the whole fleet."""
        return self._imagined.snapshot(rows) | self._state

    def restore(self, saved: Mapping[str, Array], count: int, hosts: int) -> None:
        """Take over a snapshot of `count` objects on so many hosts."""
        self._imagined.restore(saved, count)
        for name, value in self._state.items():
            value[...] = saved[name]
        known = np.isin(self._imagined["rival_host"], np.arange(hosts)).all()
        if not known or self.leader not in range(len(self._state["lag"])):
            raise ValueError("an index is out of range")  # kernels do not check their indices
