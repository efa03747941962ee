"""Features in the plane. None is a position, so a model works far from where it learned."""

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._spaces import Plane
from pagemig.core.demand._demand import Demand, Requests
from pagemig.forecast._base import State
from pagemig.forecast.features._base import RequestFeatures
from pagemig.workload._stretch import Stretch

_TRAILS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)


class PlaneFeatures(RequestFeatures):
    """Describes an object by the lead of its latest request over averages of the earlier ones."""

    cues = len(_TRAILS)
    width = dense = 2 * len(_TRAILS)
    outputs = 2

    def __init__(self, space: Plane, D: float, horizon: int, learned: dict[str, Array]) -> None:
        self._stride = float(learned["stride"])

    @staticmethod
    def learn(space: Plane, train: list[Stretch], rng: np.random.Generator) -> dict[str, Array]:
        steps = np.concatenate([np.diff(stretch.places, axis=0) for stretch in train])
        stride = np.sqrt(np.square(steps).sum() / max(1, len(steps)))
        return {"stride": np.array(stride or 1.0)}

    def new_state(self) -> State:
        return {"seen": np.zeros(1, np.int64), "trails": np.zeros((len(_TRAILS), 2))}

    def describe_one(self, state: State, requests: Requests, at: Array) -> tuple[Array, Array]:
        leads = _leads(requests.places, self._stride, state["seen"], state["trails"])
        return leads.reshape(len(leads), -1), leads[at]

    def forecast(
        self, outputs: Array, cues: Array, demand: Demand, at: Array, steps: Array
    ) -> Array:
        return demand.to_requests().places[at, None] + outputs * self.unit(steps)

    def unit(self, steps: Array) -> Array:
        """Give the displacement that an output of 1 stands for, as a column for each step."""
        return self._stride * np.sqrt(steps)[..., None]


@kernel
def _leads(points: Array, stride: float, seen: Array, trails: Array) -> Array:
    leads = np.zeros((len(points), len(_TRAILS), 2), np.float32)
    for t in range(len(points)):
        for m in range(len(_TRAILS)):
            for axis in range(2):
                lead = points[t, axis] - trails[m, axis] if seen[0] else 0.0
                trails[m, axis] = points[t, axis] - lead * (1 - 1 / _TRAILS[m])
                leads[t, m, axis] = lead / (stride * _TRAILS[m] ** 0.75)
        seen[0] += 1
    return leads
