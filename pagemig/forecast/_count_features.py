"""What the network is told about one object after each period, and how it answers.

The cues are simple forecasts of the counts: tables of the seasons, fading averages, and the tables
corrected by how far each origin has been off them of late. The network says how to mix them for
each step ahead. No feature names an origin or depends on the scale of the counts.
"""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, kernel
from pagemig.core._seasons import Cycles, cycles_of, expect, new_tables, remember, slot_of
from pagemig.core._spaces import Sites
from pagemig.forecast._base import State
from pagemig.workload._stretch import Requests, Stretch

_MEMORIES = (1.0, 4.0, 24.0)  # periods
_FADES = len(_MEMORIES)
# The cues. "Day" is the shortest season, and "week" the longest. The last three kinds have one for
# each memory.
MEAN, _DAY, _BLURRED_DAY, _WEEK, _RECENT = range(5)
_CORRECTED_DAY, _CORRECTED_WEEK, CUES = (_RECENT + n * _FADES for n in (1, 2, 3))
# The state's "fading" means: of the counts, and of what the two tables expected them to be.
_ACTUAL, _BY_DAY, _BY_WEEK = range(3)
_WEEK_SMOOTHING, _DAY_ALONE = 0.5, 1e12
_TINY = 1e-9  # in the unit of the counts, which is a typical period
_OWN_GROUPS = 16
MOST_GAIN = 2.0  # the logarithm of the most by which the network may scale the mix


class CountFeatures:
    outputs = CUES + 1  # a weight for each cue, and a gain
    cues = 0  # of the kind that the network itself adds to its outputs

    def __init__(self, hosts: Sites, learned: dict[str, Array]) -> None:
        assert hosts.period is not None
        self._cycles, self.origins = cycles_of(hosts.period), len(hosts.origins)
        self.unit, self._shares = float(learned["unit"]), learned["shares"]
        self._nearest = hosts.nearest
        self.width = self.dense = 5 * len(self._cycles.lengths) + 3 * _FADES + CUES + 3

    @staticmethod
    def learn(train: list[Stretch]) -> dict[str, Array]:
        totals = np.sum([np.nansum(own.places, axis=0) for own in train], axis=0)
        periods = sum(len(own.rows) for own in train)
        return {
            "unit": np.array(totals.sum() / periods),
            "shares": (totals / totals.sum()).round(9),
        }

    def groups(self) -> tuple[Array, Array]:
        """For training, the quiet origins near one host count as one, which is quicker and calmer.

        Origins × groups: who belongs to each, and the share that each has in its group.
        """
        busiest = np.argsort(-self._shares, kind="stable")[:_OWN_GROUPS]
        labels = self._nearest + self.origins
        labels[busiest] = busiest
        members = (labels[:, None] == np.unique(labels)).astype(np.float32)
        shares = members * (self._shares[:, None] + _TINY)
        return members, shares / shares.sum(axis=0)

    def new_state(self) -> State:
        return new_tables(self._cycles, self.origins) | {
            "fading": np.zeros((3, _FADES, self.origins)),
            "errors": np.zeros(CUES),  # each cue's fading error, one period ahead
        }

    def describe(
        self, state: State, requests: Requests, at: Array, steps: Array
    ) -> tuple[Array, Array]:
        """(n, width) features, and (len(at), s, CUES, origins) cues for (len(at), s) `steps`."""
        memory = state["means"], state["weights"], state["fading"], state["errors"]
        counts = requests.places / self.unit
        return _describe(self._cycles, memory, clock(requests), counts, at, steps, self.width)

    def counts(self, out: Array, cues: Array) -> Array:
        """The forecast that the network's outputs stand for."""
        return _mix(out, cues, self.unit)


def clock(requests: Requests) -> Array:
    return np.zeros(len(requests.places), np.int64) if requests.times is None else requests.times


@kernel
def _describe(
    cycles: Cycles,
    memory: tuple[Array, Array, Array, Array],
    times: Array,
    counts: Array,
    at: Array,
    steps: Array,
    width: int,
) -> tuple[Array, Array]:
    means, weights, fading, errors = memory
    origins, row = counts.shape[1], 0
    features = np.zeros((len(counts), width), np.float32)
    cues = np.empty((len(at), steps.shape[1], CUES, origins), np.float32)
    own, ratios = np.empty((CUES, origins)), np.empty((2, _FADES, origins))
    _ratios(means[0], fading, ratios)
    for t in range(len(counts)):
        if not np.isnan(counts[t, 0]):
            _cues(cycles, memory, ratios, times[t], own)
            _take_in(counts[t], own, weights[0], fading, errors)
            remember(cycles, means, weights, times[t], counts[t])
            _ratios(means[0], fading, ratios)
        _features(cycles, memory, times[t], features[t])
        if row < len(at) and at[row] == t:
            for j in range(steps.shape[1]):
                _cues(cycles, memory, ratios, times[t] + steps[row, j] * cycles.period, own)
                for c in range(CUES):
                    for v in range(origins):
                        cues[row, j, c, v] = own[c, v] if own[c, v] > _TINY else 0
            row += 1
    return features, cues


@kernel
def _cues(
    cycles: Cycles, memory: tuple[Array, Array, Array, Array], ratios: Array, time: int, own: Array
) -> None:
    means, weights, fading, _ = memory
    expect(cycles, means, weights, time - cycles.period, _DAY_ALONE, own[_BLURRED_DAY])
    expect(cycles, means, weights, time + cycles.period, _DAY_ALONE, own[MEAN])  # for a moment
    expect(cycles, means, weights, time, _DAY_ALONE, own[_DAY])
    expect(cycles, means, weights, time, _WEEK_SMOOTHING, own[_WEEK])
    for v in range(own.shape[1]):
        own[_BLURRED_DAY, v] = (own[_BLURRED_DAY, v] + own[_DAY, v] + own[MEAN, v]) / 3
        own[MEAN, v] = means[0, v]
    for m in range(_FADES):
        for v in range(own.shape[1]):
            own[_RECENT + m, v] = fading[_ACTUAL, m, v]
            own[_CORRECTED_DAY + m, v] = own[_DAY, v] * ratios[0, m, v]
            own[_CORRECTED_WEEK + m, v] = own[_WEEK, v] * ratios[1, m, v]


@kernel
def _ratios(mean: Array, fading: Array, ratios: Array) -> None:
    """Each origin's recent counts over what the day's and the week's table expected."""
    for table in range(2):
        for m in range(_FADES):
            for v in range(len(mean)):
                prior = 0.1 * mean[v] + _TINY
                ratio = (fading[_ACTUAL, m, v] + prior) / (fading[_BY_DAY + table, m, v] + prior)
                ratios[table, m, v] = min(ratio, 4.0)


@kernel
def _take_in(counts: Array, own: Array, seen: float, fading: Array, errors: Array) -> None:
    """`own` are the cues that stood for this period."""
    for c in range(CUES if seen else 0):
        missed = 1e-200  # keeps a long silence from fading into subnormal numbers
        for v in range(len(counts)):
            missed += abs(own[c, v] - counts[v])
        errors[c] += (missed - errors[c]) / min(seen, _MEMORIES[-1])
    for m in range(_FADES):
        rate = 1 / min(seen + 1, _MEMORIES[m])
        for v in range(len(counts)):
            fading[_ACTUAL, m, v] += rate * (counts[v] - fading[_ACTUAL, m, v] + 1e-200)
            for kind, cue in ((_BY_DAY, _DAY), (_BY_WEEK, _WEEK)):
                expected = own[cue, v] if seen else counts[v]
                fading[kind, m, v] += rate * (expected - fading[kind, m, v] + 1e-200)


@kernel
def _features(
    cycles: Cycles, memory: tuple[Array, Array, Array, Array], time: int, x: Array
) -> None:
    """Write the clock, the tables' age, the recent volumes, and how well each cue has done."""
    means, weights, fading, errors = memory
    level, i = means[0].sum() + _TINY, 0
    for c in range(len(cycles.lengths)):
        angle = 2 * np.pi * (time % cycles.lengths[c]) / cycles.lengths[c]
        x[i], x[i + 1] = np.sin(angle), np.cos(angle)
        x[i + 2], x[i + 3] = np.sin(2 * angle), np.cos(2 * angle)
        x[i + 4] = 2 / (1 + weights[slot_of(cycles, c, time + cycles.period)])
        i += 5
    for m in range(_FADES):
        actual = fading[_ACTUAL, m].sum() / level + 0.1
        x[i] = np.log(actual / 1.1)
        for kind in (_BY_DAY, _BY_WEEK):
            x[i + kind] = 2 * np.log(actual / (fading[kind, m].sum() / level + 0.1))
        i += 3
    usual = errors.mean() + 1e-3 * level
    for c in range(CUES):
        x[i + c] = np.log((errors[c] + 1e-3 * level) / usual)
    i += CUES
    x[i], x[i + 1] = np.log(usual / level) / 2, np.log(level + 0.01) / 3
    x[i + 2] = 2 / (1 + weights[0])


@fast_kernel
def _mix(out: Array, cues: Array, unit: float) -> Array:
    counts = np.zeros((out.shape[0], out.shape[1], cues.shape[3]), np.float32)
    shares = np.empty(CUES, np.float32)
    for t in range(out.shape[0]):
        for j in range(out.shape[1]):
            top, total = out[t, j, :CUES].max(), 0.0
            for c in range(CUES):
                shares[c] = np.exp(out[t, j, c] - top)
                total += shares[c]
            gain = unit * np.exp(min(max(out[t, j, CUES], -MOST_GAIN), MOST_GAIN)) / total
            for c in range(CUES):
                weight = np.float32(gain * shares[c])
                for v in range(cues.shape[3]):
                    counts[t, j, v] += weight * cues[t, j, c, v]
    return counts
