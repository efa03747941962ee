"""Planning ahead for all objects, each against the prices and against the others' plans."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._limits import Limits
from pagemig.core._prices import CLOSED, Prices, repriced
from pagemig.core.demand._table import RowTable
from pagemig.engine.limits._copies import Copies, add_load, add_overloads, holding
from pagemig.engine.limits._paths import Members, expected_excess, new_workspace, priced_path
from pagemig.policies._rows import ExpectedCosts
from pagemig.policies._spans import SPANS_OF_PERIODS

_FIRST_SPREAD = 0.2  # the share by which loads are taken to be off, until that has been measured
_SPREAD_MEMORY = 24  # periods
_ROUNDS = 2  # of planning and correcting the prices, in each period
# A price's step grows while the price keeps its direction, and shrinks when it turns.
_GROWTH, _SHRINKAGE = 1.4, 0.5
_LEAST_STEP, _MOST_STEP = 0.002, 0.5  # as shares of the price, or of what a typical object gains

# For each span there is a price for a slot on each host, and last a price for a move.
_PRICE = np.dtype([("price", float), ("step", float), ("direction", float)])


class _Tariff(NamedTuple):
    """What an object pays beside serving and moving."""

    capacity: Array  # (hosts,) CLOSED for none
    overload: float
    spread: float
    slot_prices: Array  # (spans, hosts) for one slot in one period
    move_prices: Array  # (spans,)


class Planner:
    """Keeps each object's planned hosts, and the prices, from one period to the next."""

    def __init__(self, hosts: int) -> None:
        self._paths = RowTable({"path": np.full(SPANS_OF_PERIODS, -1, np.int16)})
        self._state = {
            "prices": np.zeros((SPANS_OF_PERIODS, hosts + 1, len(_PRICE.descr))),
            "expected_loads": np.zeros(hosts),  # of the period that is under way
            "missed": np.zeros(()),  # a fading sum of the requests by which loads were off,
            "expected": np.zeros(()),  # and of those that were expected
        }

    def start(self, rows: Array) -> None:
        """Forget the plans of these rows."""
        self._paths.reset(rows)

    def scores(
        self,
        prices: Prices,
        limits: Limits,
        members: Members,
        expected: ExpectedCosts,
        hosts: Array,
        waits: Array,
        copies: Copies | None = None,
    ) -> Array:
        """Plan afresh for every object.

        Args:
            prices: For the costs of moving.
            limits: The shared limits.
            members: The objects.
            expected: What is foreseen for them.
            hosts: (objects,) where they are.
            waits: (objects,) the periods until each may move.
            copies: If objects have several. `hosts` and the result then go by layouts.

        Returns:
            (objects, hosts) the cost from the next period on at each host, without the move there.
            The next period's slots carry no price in it, since `settle` shares them out exactly.
        """
        spans = len(expected.lengths)
        firsts = np.cumsum(expected.lengths) - expected.lengths
        paths = self._paths["path"][members.rows, :spans]
        paths = np.where(paths < 0, hosts[:, None], paths).astype(np.int16)
        priced = self._state["prices"].view(_PRICE)[:spans, :, 0]
        order = np.argsort(-(expected.volumes @ expected.lengths), kind="stable")
        first_spans = firsts.searchsorted(waits)
        has_prices = spans > 1 and (limits.has_slots or limits.max_moves is not None)
        for _ in range(_ROUNDS if has_prices else 1):
            slot_prices = priced["price"][:, :-1].copy()
            tariff = _Tariff(
                np.minimum(limits.capacity, CLOSED),
                limits.overload * limits.has_capacity,
                expected.headroom * self._spread(),
                slot_prices if copies is None else slot_prices[:, copies.hosts].sum(axis=2),
                priced["price"][:, -1].copy(),
            )
            scores, used = _replan(
                prices, tariff, members, expected, order, hosts, first_spans, paths, copies
            )
            if has_prices:
                if copies is not None:
                    on_hosts = used[:, :-1] @ holding(copies.hosts, len(limits.slots))
                    used = np.column_stack([on_hosts, used[:, -1]])
                _correct(priced, used, limits, members, expected)
        following = np.minimum(firsts.searchsorted(firsts + 1, "right") - 1, spans - 1)
        self._paths["path"][members.rows] = -1
        self._paths["path"][members.rows, :spans] = paths[:, following]
        priced[:] = priced[following]
        return scores

    def expect(self, loads: Array) -> None:
        """Note the (hosts,) requests that the settled placement is expected to bring."""
        self._state["expected_loads"][:] = loads

    def compare(self, loads: Array) -> None:
        """Measure how far the (hosts,) requests of the past period were from those expected."""
        state, keep = self._state, 1 - 1 / _SPREAD_MEMORY
        if expected := state["expected_loads"].sum():
            if not state["expected"]:
                state["expected"][...], state["missed"][...] = expected, _FIRST_SPREAD * expected
            missed = min(np.abs(loads - state["expected_loads"]).sum(), expected)
            state["missed"][...] = keep * state["missed"] + missed
            state["expected"][...] = keep * state["expected"] + expected
        state["expected_loads"][:] = 0

    def _spread(self) -> float:
        missed, expected = self._state["missed"], self._state["expected"]
        return float(missed / expected) if expected else _FIRST_SPREAD

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the plans of these objects, and the state of the whole fleet."""
        return self._paths.snapshot(rows) | self._state

    def restore(self, saved: Mapping[str, Array], count: int, positions: int) -> None:
        """Take over a snapshot of `count` objects, in a space of so many positions."""
        self._paths.restore(saved, count)
        if self._paths["path"].max(initial=0) >= positions:
            raise ValueError("a plan names no host")  # kernels do not check their indices
        for name, value in self._state.items():
            value[...] = saved[name]


def _correct(
    priced: Array, used: Array, limits: Limits, members: Members, expected: ExpectedCosts
) -> None:
    """Raise the price of whatever the plans use too much of, and lower the others."""
    supply = np.empty_like(used)
    supply[:, :-1] = limits.slots
    supply[:, -1] = np.inf if limits.max_moves is None else limits.max_moves * expected.lengths
    next_costs = expected.costs[:, 0].astype(np.float64)
    gains = (next_costs.mean(axis=1) - next_costs.min(axis=1)).sum()
    typical = np.full(used.shape[1], gains / (members.sizes.sum() or 1))
    typical[-1] = gains / len(next_costs)

    direction = np.sign(used - supply) * ((used > supply) | (priced["price"] > 0))
    turns = direction * priced["direction"]
    step = priced["step"] * np.where(turns > 0, _GROWTH, np.where(turns < 0, _SHRINKAGE, 1.0))
    scale = priced["price"] + typical
    step = np.where(step > 0, step, 0.05 * scale)
    priced["step"] = np.clip(step, _LEAST_STEP * scale, _MOST_STEP * scale)
    priced["price"] = np.maximum(priced["price"] + direction * priced["step"], 0)
    priced["direction"] = direction


@kernel
def _replan(
    shared: Prices,
    tariff: _Tariff,
    members: Members,
    expected: ExpectedCosts,
    order: Array,
    hosts: Array,
    first_spans: Array,
    paths: Array,
    copies: Copies | None,
) -> tuple[Array, Array]:
    """Let each object in `order` change its path, paying for the overload that it adds.

    Returns:
        The scores, and for each span the slots that the paths use on each host and their moves.
    """
    costs, volumes, lengths = expected.costs, expected.volumes, expected.lengths
    objects, spans, k = costs.shape
    capacity, overload, spread, slot_prices, move_prices = tariff
    loads, excess = np.zeros((spans, len(capacity))), np.empty((spans, len(capacity)))
    used = np.zeros((spans, k + 1))
    scores, work = np.empty((objects, k)), new_workspace(spans, k)
    values, tolls = work.values, work.tolls
    for i in range(objects):
        for j in range(spans):
            if copies is None:
                loads[j, paths[i, j]] += volumes[i, j]
            else:
                add_load(loads[j], copies, i, paths[i, j], volumes[i, j])
    for j in range(spans):
        for x in range(len(capacity)):
            excess[j, x] = expected_excess(loads[j, x], capacity[x], spread)

    for i in order:
        size, closed = members.sizes[i], members.closed[i]
        for j in range(spans):
            volume, planned = volumes[i, j], paths[i, j]
            tolls[j] = CLOSED if j < first_spans[i] else move_prices[j]
            for x in range(k):
                values[j, x] = lengths[j] * (costs[i, j, x] + size * slot_prices[j, x]) + closed[x]
            if overload <= 0 or volume <= 0:
                continue
            if copies is not None:
                add_load(loads[j], copies, i, planned, -volume)
                of_span = capacity, lengths[j] * overload, spread
                add_overloads(values[j], copies, i, volume, loads[j], of_span)
            else:
                loads[j, planned] -= volume
                excess[j, planned] = expected_excess(loads[j, planned], capacity[planned], spread)
                for x in range(k):
                    added = expected_excess(loads[j, x] + volume, capacity[x], spread)
                    values[j, x] += lengths[j] * overload * max(added - excess[j, x], 0.0)
        priced_path(repriced(shared, members.D[i], closed), work, hosts[i], paths[i])
        for x in range(k):
            scores[i, x] = values[0, x] - lengths[0] * size * slot_prices[0, x]
        before = hosts[i]
        for j in range(spans):
            x = paths[i, j]
            used[j, x] += size
            used[j, k] += x != before
            before = x
            if overload <= 0 or volumes[i, j] <= 0:
                continue
            if copies is not None:
                add_load(loads[j], copies, i, x, volumes[i, j])
            else:
                loads[j, x] += volumes[i, j]
                excess[j, x] = expected_excess(loads[j, x], capacity[x], spread)
    return scores, used
