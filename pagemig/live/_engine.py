"""One object's steps through the forecaster, the policy, the cooldown and the drains."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import InputError
from pagemig.core._prices import CLOSED, cost_rows, prices_of
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME
from pagemig.forecast._base import State
from pagemig.model._model import Model
from pagemig.policies import Forecast, Policy
from pagemig.policies._base import stream_of
from pagemig.policies._cooldown import NEVER_MOVED, cooled
from pagemig.policies._spans import spans_and_steps
from pagemig.workload._stretch import Requests

_NUMBERS_AT_ONCE = 1 << 20  # of a forecast


class Decision(NamedTuple):
    """Serve this request from `site`, after moving the object there from `previous` if `moved`.

    On a period that has ended, `site` serves the next one.
    """

    site: str
    moved: bool
    previous: str
    object: str


@dataclass(slots=True)
class Object:
    name: str
    policy: Policy
    state: State
    site: int  # where it is; `policy.position` is where it should be
    demand: Array  # what about the last `horizon` steps would have cost at each host
    counts: Array  # by periods: the open period's, so far
    time: int = NO_TIME  # the latest that a request gave, or the end of the last closed period
    active: int = NO_TIME  # of its last request; the machine's where that gave none
    pinned: bool = False  # its position was given, so that warming must not move it
    moved_at: int = NEVER_MOVED
    opened: int = NO_TIME  # the start of the open period
    begun: bool = False  # it has had a period with requests
    history: bool = False  # the open period ended a history, so that nothing is decided on it
    filled: float = 0.0  # the requests so far, where a period is a number of them


class Engine:
    """Gives the same positions however the steps are cut into chunks."""

    def __init__(self, model: Model, policy: str | Policy | None, every: int) -> None:
        if not isinstance(model.space, Sites):
            raise InputError("this model is for the plane, and a Placer needs one trained on sites")
        if not isinstance(every, int) or every < 1:
            raise InputError(f"replan_every must be a whole number from 1 up, not {every!r}")
        policy = "hedge" if policy is None else policy
        self.model, self.sites, self.every = model, model.space, every
        self.named = policy if isinstance(policy, str) else None
        self.policy = model.policy(policy, every) if isinstance(policy, str) else policy
        if self.policy.needs_forecast and model.forecaster is None:
            raise InputError("this policy needs a forecast: train a model other than model=none")
        self.policy.start(self.sites, model.D)  # it may refuse these sites
        self.drained = np.zeros(len(self.sites), bool)
        self._forecaster = model.forecaster if self.policy.needs_forecast else None
        self._spans, self._steps = spans_and_steps(model.horizon, self.sites.period)
        self._most = max(1, _NUMBERS_AT_ONCE // (len(self._steps) * max(self.sites.serve.shape)))
        self._by_periods = self.sites.period is not None
        self._indices = np.arange(self._most)

    def start(self, name: str, site: int) -> Object:
        policy = self.policy.start(self.sites, self.model.D, site, stream_of(name))
        if self.drained.any():
            policy._hide(self.drained)
        state = {} if self._forecaster is None else self._forecaster.new_state()
        counts = np.zeros(len(self.sites.origins) * self._by_periods)
        return Object(name, policy, state, int(site), np.zeros(len(self.sites)), counts)

    def cheapest(self, costs: Array) -> int:
        """The host with the least of these costs, among those that are not drained."""
        return int((costs + CLOSED * self.drained).argmin())

    @staticmethod
    def put(own: Object, site: int) -> None:
        own.site = int(site)
        own.policy.relocate(site)

    def decision(self, own: Object, before: int, after: int) -> Decision:
        return Decision(
            self.sites.names[after], after != before, self.sites.names[before], own.name
        )

    def learn(self, own: Object, requests: Requests) -> None:
        own.policy.warm(requests.places)
        if self._forecaster is not None:
            self._forecaster.warm(own.state, requests)
        self._remember(own, requests.places)

    def decide(self, own: Object, requests: Requests, times: Array) -> list[int]:
        """Where the object is after each step. A move on step t would be made at `times[t]`."""
        places, most = requests.places, self._most
        if len(places) > most:
            cuts = [(a, a + most) for a in range(0, len(places), most)]
            return [x for a, b in cuts for x in self.decide(own, requests.cut(a, b), times[a:b])]
        if self.drained[own.site]:
            self.leave(own, int(times[0]))
        forecast = None
        if self._forecaster is not None:
            every = 1 if self._by_periods else self.every
            at = self._indices[-own.policy.seen % every : len(places) : every].copy()
            rows = self._forecaster.advance(own.state, requests, at, self._steps)
            forecast = Forecast(rows, self._spans)
        positions = own.policy.step(places, forecast)
        self._remember(own, places)
        if self.model.cooldown or (self._by_periods and own.site != positions[0]):
            positions = self._catch_up(own, positions, places, times)
        own.site = int(positions[-1])
        return positions.tolist()

    def leave(self, own: Object, time: int) -> None:
        """Go from a drained host to the best one left, whatever the cooldown says."""
        if self.drained[own.policy.position]:
            way = self.model.D * prices_of(self.sites, self.model.D).d[own.site]
            own.policy.relocate(self.cheapest(own.demand + way))
        own.site, own.moved_at = int(own.policy.position), time

    def _catch_up(self, own: Object, wishes: Array, places: Array, times: Array) -> Array:
        """Follow the policy's wishes when the cooldown allows, and on known periods only."""
        known = ~np.isnan(places[:, 0]) if self._by_periods else np.ones(len(places), bool)
        path, cooldown = wishes[known], self.model.cooldown
        if cooldown:
            path, own.moved_at = cooled(path, times[known], cooldown, own.site, own.moved_at)
        return np.append(own.site, path)[known.cumsum()]

    def _remember(self, own: Object, places: Array) -> None:
        keep = 1 - 1 / self.model.horizon
        if self._by_periods:
            _fade_counts(own.demand, keep, self.sites.serve, places)
        else:
            _fade(own.demand, keep, self.sites.serve, places)


@kernel
def _fade(demand: Array, keep: float, serve: Array, steps: Array) -> None:
    for step in steps:
        for x in range(len(demand)):
            demand[x] = keep * demand[x] + serve[step, x] + 1e-200  # never subnormal


@kernel
def _fade_counts(demand: Array, keep: float, serve: Array, counts: Array) -> None:
    _fade(demand, keep, cost_rows(counts, serve), np.flatnonzero(~np.isnan(counts[:, 0])))
