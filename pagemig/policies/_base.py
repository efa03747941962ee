"""The interface of every policy, for a replay and for live use alike."""

import copy
import zlib
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_move_cost
from pagemig.core._prices import CLOSED, Prices, prices_of, steps_of
from pagemig.core._schedule import Schedule, price
from pagemig.core._spaces import Hosts, Sites, Space, as_place, as_places, as_requests

# The widest setting that a policy is written for.
PAPER, HOSTS, PERIODS = range(3)


class Forecast(NamedTuple):
    """What is expected after each request of a chunk, in consecutive spans of future requests.

    `probabilities[t, j, v]` (float32) is the chance, judged just after request t, that a request
    of span j comes from site v. Span j is `spans[j]` requests long; span 0 begins at t + 1.
    By periods, spans count periods, and an entry is the expected count in one period.
    """

    probabilities: Array
    spans: Array


class Policy:
    """Turns requests into positions, one chunk after another.

    An instance holds only settings until `start` gives a running copy for one object. A subclass
    writes `decide`, and `reset` if it remembers anything. What it keeps in `memory` (arrays of
    fixed shape) and in `parts` (other running policies) is saved with a `Placer`.

    The built-in policies also run where hosts differ from origins, and most by periods. There a
    request is a row of counts, and the position decided on it serves the next period.
    """

    needs_sites: ClassVar[bool] = False
    needs_forecast: bool = False
    _scope: ClassVar[int] = PAPER
    _knows_gaps: ClassVar[bool] = False  # whether `decide` takes unknown periods itself
    _refuge: Array | None = None  # while hosts are hidden: the nearest open host of each

    space: Any
    D: float
    position: Any  # where the object is before the next chunk
    seen: int  # requests decided so far
    stream: int  # tells apart the random draws of different objects under one seed
    memory: dict[str, Array]
    parts: dict[str, "Policy"]
    _prices: Prices

    def reset(self) -> None:
        """Set up `memory` and `parts`."""

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        """One position for each request. Position t may depend on requests 0 to t only."""
        raise NotImplementedError

    def warm(self, requests: Array) -> None:
        """Learn from earlier requests, on which nothing is decided."""
        for part in self.parts.values():
            part.warm(requests)

    def start(self, space: Space, D: float, position: Any = None, stream: int = 0) -> Self:
        """A running copy for one object, which is now at `position`."""
        if self.needs_sites and not isinstance(space, Sites):
            raise InputError(
                f"{type(self).__name__} needs a finite set of sites: in the plane, use Follow, "
                "Lazy, Robust, Westbrook, CoinFlip or Stay"
            )
        if not self._fits(space):
            setting = (
                "by periods" if space.period else "with data.hosts, data.serve or move_overhead"
            )
            raise InputError(
                f"{type(self).__name__} is written for single requests"
                f"{'' if self._scope else ' among sites that can all host'}, and cannot run "
                f"{setting}: leave it out, or drop that setting"
            )
        running = copy.copy(self)
        running.space, running.D = space, check_move_cost(D)
        running.position, running.seen, running.stream = as_place(space, position), 0, stream
        running.memory, running.parts = {}, {}
        if isinstance(space, Sites):
            running._prices = prices_of(space, running.D)
        running.reset()
        return running

    def step(self, requests: Array, forecast: Forecast | None = None) -> Array:
        """Decide on the next chunk, and go on from its last position."""
        if len(requests) == 0:
            return requests if self.space.period is None else np.empty(0, np.int64)
        gapped = self.space.period is not None and not self._knows_gaps
        if gapped and (unknown := np.isnan(requests[:, 0])).any():
            return self._step_around(unknown, requests, forecast)
        positions = self.decide(requests, forecast)
        if not type(self).__module__.startswith("pagemig."):  # kernels do not check their indices
            name = type(self).__name__
            positions = as_places(self.space, positions, f"the positions that {name} gives")
            if len(positions) != len(requests):
                raise InputError(f"{name}.decide must give one position for each request")
        if self._refuge is not None:
            positions = self._refuge[positions]
        self.position = positions[-1]
        self.seen += len(requests)
        return positions

    def relocate(self, position: Any) -> None:
        """Go on from `position`, where the object turned out to be."""
        self.position = position
        for part in self.parts.values():
            part.relocate(position)

    def _step_around(self, unknown: Array, requests: Array, forecast: Forecast | None) -> Array:
        """An unknown period teaches nothing and moves nothing."""
        positions = np.empty(len(requests), np.int64)
        for first, end in pairwise([0, *np.flatnonzero(np.diff(unknown)) + 1, len(requests)]):
            if unknown[first]:
                positions[first:end] = self.position
                self._skip(end - first)
            else:
                own = forecast and Forecast(forecast.probabilities[first:end], forecast.spans)
                positions[first:end] = self.step(requests[first:end], own)
        return positions

    def _skip(self, periods: int) -> None:
        self.seen += periods
        for part in self.parts.values():
            part._skip(periods)

    def _serving(self, requests: Array, forecast: Forecast | None = None) -> Array:
        """`step`, giving the positions that serve the chunk. A period's was chosen before it."""
        before, after = self.position, self.step(requests, forecast)
        return after if self.space.period is None else np.append(before, after)[:-1]

    def _steps(self, requests: Array) -> tuple[Prices, Array]:
        return steps_of(self._prices, requests)

    def _fits(self, space: Space) -> bool:
        needed = PERIODS if space.period else HOSTS if isinstance(space, Hosts) else PAPER
        return needed <= (self._scope if self.decide.__module__.startswith("pagemig.") else PAPER)

    def _hide(self, drained: Array) -> None:
        """From now on choose no host v for which `drained[v]`."""
        self._prices = self._prices._replace(closed=CLOSED * drained)
        self._refuge = None
        if drained.any():
            nearest = (self._prices.d + self._prices.closed).argmin(axis=1)
            self._refuge = np.where(drained, nearest, np.arange(len(drained)))
        for part in self.parts.values():
            part._hide(drained)

    def _adopt(self, **parts: "Policy") -> None:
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


def simulate(
    policy: Policy,
    space: Space,
    requests: ArrayLike,
    D: float,
    start: Any = None,
    *,
    forecast: Forecast | None = None,
) -> Schedule:
    """Run `policy` over `requests` from `start`, and price what it did.

    `Plan` and `Hedge` need a `forecast` with one row for each request.
    """
    requests = as_requests(space, requests)
    positions = policy.start(space, D, start)._serving(requests, forecast)
    return price(space, requests, positions, D, start)


def stream_of(name: str) -> int:
    """The stream of random numbers of the object with this name."""
    return zlib.crc32(name.encode(errors="replace"))
