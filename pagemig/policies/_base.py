"""The interface of every policy, for one object."""

import copy
import zlib
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._claims import claims
from pagemig.core._errors import InputError, check_move_cost
from pagemig.core._prices import Prices, keep_off_closed, prices_of
from pagemig.core._schedule import Schedule, price
from pagemig.core._spaces import Hosts, Sites, Space, as_place, as_places, as_requests
from pagemig.core.demand._forms import form_of


class Forecast(NamedTuple):
    """What is expected after each step of a chunk, in consecutive spans of future steps.

    Attributes:
        probabilities: (steps, spans, origins) float32. Entry [t, j, v] is the chance, judged just
            after request t, that a request of span j comes from origin v. By periods, it is the
            expected count in one period of that span.
        spans: (spans,) the number of steps in each span. Span 0 begins at step t + 1.
    """

    probabilities: Array
    spans: Array


class Policy:
    """Turns one object's requests into positions, one chunk after another.

    An instance holds only settings until `start` gives a running copy for one object. A subclass
    writes `decide`, and `reset` if it remembers anything.

    Attributes:
        needs_sites: Whether it cannot run in the plane.
        needs_forecast: Whether `decide` must be given a forecast.
        works_with_hosts: Whether it runs where the hosts differ from the origins, or where a move
            has an overhead. Requests then index the origins, and positions the hosts.
        works_by_periods: Whether it runs by periods, where there are always hosts. A request is
            then a row of counts over the origins, and the position decided on it serves the next
            period. A subclass that writes its own `decide` must set these two again.
        space: The sites or the plane. `space.serve[origin, host]` is what a request costs.
        D: A move costs D times the distance.
        position: Where the object is before the next chunk.
        seen: The number of steps decided so far.
        stream: Tells apart the random draws of different objects under one seed.
        memory: Arrays of fixed shape, which a `Placer` saves.
        parts: Other running policies that this one consults, which a `Placer` saves too.
    """

    needs_sites: ClassVar[bool] = False
    needs_forecast: bool = False
    works_with_hosts: ClassVar[bool] = False
    works_by_periods: ClassVar[bool] = False

    space: Any
    D: float
    position: Any
    seen: int
    stream: int
    memory: dict[str, Array]
    parts: dict[str, "Policy"]
    _prices: Prices

    def reset(self) -> None:
        """Set up `memory` and `parts` for a new object."""

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        """Choose a position after each request, from that request and the earlier ones only.

        Args:
            requests: (n,) origin indices, (n, 2) points, or by periods (n, origins) counts.
                Periods that are not known never come here; they only add to `seen`.
            forecast: A row for each request, or None if the policy needs no forecast.

        Returns:
            (n,) host indices, or (n, 2) points.
        """
        raise NotImplementedError

    def warm(self, requests: Array) -> None:
        """Learn from earlier requests, on which nothing is decided.

        Args:
            requests: As for `decide`, but a period that is not known is a row of NaN.
        """
        for part in self.parts.values():
            part.warm(requests)

    def start(self, space: Space, D: float, position: Any = None, stream: int = 0) -> Self:
        """Make a running copy for one object.

        Args:
            space: The sites, or the plane.
            D: The cost of a move over its distance, 1 or more.
            position: Where the object is now. The default is site 0, or the origin of the plane.
            stream: The object's stream of random numbers.

        Returns:
            The copy, after its `reset`.

        Raises:
            InputError: The policy cannot run in this space, or D or the position is invalid.
        """
        self._check_space(space)
        running = copy.copy(self)
        running.space, running.D = space, check_move_cost(D)
        running.position, running.seen, running.stream = as_place(space, position), 0, stream
        running.memory, running.parts = {}, {}
        if isinstance(space, Sites):
            running._prices = prices_of(space, running.D)
        running.reset()
        return running

    def step(self, requests: Array, forecast: Forecast | None = None) -> Array:
        """Decide on the next chunk, and go on from its last position.

        Args:
            requests: As for `decide`. A row of NaN is a period that is not known, which teaches
                nothing and moves nothing.
            forecast: As for `decide`.

        Returns:
            The position after each request.

        Raises:
            InputError: `decide` did not give one valid position for each request.
        """
        runs = runs_of(form_of(self.space).known_in(requests))
        if not runs:
            return as_places(self.space, [])
        positions = []
        for first, end, known in runs:
            if not known:
                positions.append(np.full(end - first, self.position))
                self._skip(end - first)
            elif forecast is None or end - first == len(requests):
                positions.append(self._step_known(requests[first:end], forecast))
            else:
                part = Forecast(forecast.probabilities[first:end], forecast.spans)
                positions.append(self._step_known(requests[first:end], part))
        return np.concatenate(positions)

    def relocate(self, position: Any) -> None:
        """Go on from where the object turned out to be.

        Args:
            position: A host's index, or a point.
        """
        self.position = position
        for part in self.parts.values():
            part.relocate(position)

    def _step_known(self, requests: Array, forecast: Forecast | None) -> Array:
        name = type(self).__name__
        positions = as_places(
            self.space, self.decide(requests, forecast), f"the positions that {name} gives"
        )
        if len(positions) != len(requests):
            raise InputError(f"{name}.decide must give one position for each request")
        if isinstance(self.space, Sites) and np.count_nonzero(self._prices.closed):
            closed, positions = self._prices.closed[None], positions.copy()
            keep_off_closed(self._prices.d, closed, np.array([0, len(positions)]), positions)
        self.position = positions[-1]
        self.seen += len(requests)
        return positions

    def _skip(self, periods: int) -> None:
        """Let periods pass about which nothing is known."""
        self.seen += periods
        for part in self.parts.values():
            part._skip(periods)

    def _latest_leaders(self) -> Array:
        """Tell which part led at each step of the last chunk. Empty if the policy has no leader."""
        return np.empty(0, np.int8)

    def _check_space(self, space: Space) -> None:
        name = type(self).__name__
        if self.needs_sites and not isinstance(space, Sites):
            raise InputError(
                f"{name} needs a finite set of sites: in the plane, use Follow, Lazy, Robust, "
                "BudgetedRobust, Westbrook, CoinFlip or Stay"
            )
        if not isinstance(space, Hosts) or claims(self, "works_by_periods", "decide"):
            return
        with_hosts = claims(self, "works_with_hosts", "decide")
        if space.period is not None:
            setting, flag = "by periods", "works_by_periods"
        elif not with_hosts:
            setting, flag = "with data.hosts, data.serve or move_overhead", "works_with_hosts"
        else:
            return
        raise InputError(
            f"{name} is written for single requests"
            f"{'' if with_hosts else ' among sites that can all host'}, and cannot run {setting}: "
            f"leave it out, or drop that setting (a policy that can sets {flag} = True)"
        )

    def _set_prices(self, prices: Prices) -> None:
        """From now on, go by this object's own D and avoid the hosts that are closed to it."""
        self._prices, self.D = prices, prices.D
        for part in self.parts.values():
            part._set_prices(prices)

    def _adopt(self, **parts: "Policy") -> None:
        """Start each of `parts` for this object."""
        for name, part in parts.items():
            self.parts[name] = part.start(self.space, self.D, self.position, self.stream)

    def _snapshot(self) -> dict[str, Array]:
        state = {"position": np.asarray(self.position), "seen": np.asarray(self.seen)}
        state |= {f"memory.{key}": value for key, value in self.memory.items()}
        for name, part in self.parts.items():
            state |= {f"{name}/{key}": value for key, value in part._snapshot().items()}
        return state

    def _restore(self, state: dict[str, Array], prefix: str = "") -> None:
        self.position = as_place(self.space, state[f"{prefix}position"])
        self.seen = int(state[f"{prefix}seen"])
        for key, value in self.memory.items():
            value[...] = state[f"{prefix}memory.{key}"]
        for name, part in self.parts.items():
            part._restore(state, f"{prefix}{name}/")


def runs_of(flags: Array) -> list[tuple[int, int, bool]]:
    """Split `flags` into runs of equal values, and give each run's first index, end and value.

    >>> runs_of(np.array([True, True, False]))
    [(0, 2, True), (2, 3, False)]
    """
    if np.count_nonzero(flags) == len(flags):  # on few flags, far quicker than `all`
        return [(0, len(flags), True)] if len(flags) else []
    bounds = [0, *(np.flatnonzero(np.diff(flags)) + 1).tolist(), len(flags)]
    return [(first, end, bool(flags[first])) for first, end in pairwise(bounds)]


def serving_positions(running: Policy, requests: Array, forecast: Forecast | None = None) -> Array:
    """Step a running policy, and give the position that serves each of `requests`."""
    before, after = running.position, running.step(requests, forecast)
    return np.append(before, after)[:-1] if form_of(running.space).served_late else after


def simulate(
    policy: Policy,
    space: Space,
    requests: ArrayLike,
    D: float,
    start: Any = None,
    *,
    forecast: Forecast | None = None,
) -> Schedule:
    """Run a policy over one object's requests, and price what it did.

    Args:
        policy: A policy that has not been started.
        space: The sites, or the plane.
        requests: (n,) site indices, (n, 2) points, or by periods (n, origins) counts.
        D: The cost of a move over its distance, 1 or more.
        start: Where the object is at first. The default is site 0, or the origin of the plane.
        forecast: A row for each request. `Plan` and `Hedge` need one.

    Returns:
        The positions that served the requests, and their cost.

    Raises:
        InputError: An argument is invalid, or the policy cannot run in this space.
    """
    requests = as_requests(space, requests)
    positions = serving_positions(policy.start(space, D, start), requests, forecast)
    return price(space, requests, positions, D, start)


def stream_of(name: str) -> int:
    """Give the number of the random stream of the object with this name."""
    return zlib.crc32(name.encode(errors="replace"))
