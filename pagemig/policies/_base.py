"""The interface of every policy, for a replay and for live use alike."""

import copy
import zlib
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_move_cost
from pagemig.core._schedule import Schedule, price
from pagemig.core._spaces import Sites, Space, as_place, as_places


class Forecast(NamedTuple):
    """What is expected after each request of a chunk, in consecutive spans of future requests.

    `probabilities[t, j, v]` (float32) is the chance, judged just after request t, that a request
    of span j comes from site v. Span j is `spans[j]` requests long; span 0 begins at t + 1.
    """

    probabilities: Array
    spans: Array


class Policy:
    """Turns requests into positions, one chunk after another.

    An instance holds only settings until `start` gives a running copy for one object. A subclass
    writes `decide`, and `reset` if it remembers anything. What it keeps in `memory` (arrays of
    fixed shape) and in `parts` (other running policies) is saved with a `Placer`.
    """

    needs_sites: ClassVar[bool] = False
    needs_forecast: bool = False

    space: Any
    D: float
    position: Any  # where the object is before the next chunk
    seen: int  # requests decided so far
    stream: int  # tells apart the random draws of different objects under one seed
    memory: dict[str, Array]
    parts: dict[str, "Policy"]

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
        running = copy.copy(self)
        running.space, running.D = space, check_move_cost(D)
        running.position, running.seen, running.stream = as_place(space, position), 0, stream
        running.memory, running.parts = {}, {}
        running.reset()
        return running

    def step(self, requests: Array, forecast: Forecast | None = None) -> Array:
        """Decide on the next chunk, and go on from its last position."""
        if len(requests) == 0:
            return requests
        positions = self.decide(requests, forecast)
        if not type(self).__module__.startswith("pagemig."):  # kernels do not check their indices
            name = type(self).__name__
            positions = as_places(self.space, positions, f"the positions that {name} gives")
            if len(positions) != len(requests):
                raise InputError(f"{name}.decide must give one position for each request")
        self.position = positions[-1]
        self.seen += len(requests)
        return positions

    def relocate(self, position: Any) -> None:
        """Go on from `position`, where the object turned out to be."""
        self.position = position
        for part in self.parts.values():
            part.relocate(position)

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
    requests = as_places(space, requests)
    positions = policy.start(space, D, start).step(requests, forecast)
    return price(space, requests, positions, D, start)


def stream_of(name: str) -> int:
    """The stream of random numbers of the object with this name."""
    return zlib.crc32(name.encode(errors="replace"))


def jump_to_requests(position: Any, requests: Array, jumps: Array) -> Array:
    """The positions of an object that moves to request t where `jumps[t]`, and otherwise stays."""
    last_jump = np.maximum.accumulate(np.where(jumps, np.arange(1, len(requests) + 1), 0))
    return np.concatenate([[position], requests])[last_jump]
