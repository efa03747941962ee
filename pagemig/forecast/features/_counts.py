"""What the network is told about an object after each period, and how it answers.

The cues are simple forecasts of the counts: tables of the seasons, fading averages, and the tables
corrected by how far each group of origins has been off them of late. The network says how to mix
them for each step ahead. No feature names an origin or depends on the scale of the counts.

"Day" stands for the shortest season here, and "week" for the longest.
"""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, inline_kernel, kernel
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand, PeriodCounts
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._seasons import (
    Cycles,
    Series,
    cycles_of,
    new_tables,
    remember,
    slot_of,
    trust_in,
)
from pagemig.forecast._base import State
from pagemig.forecast._rows import learn_groups, learned_groups, times_of
from pagemig.forecast.features._base import Features
from pagemig.workload._stretch import Stretch

_MEMORIES = (1.0, 4.0, 24.0)  # periods
_FADES = len(_MEMORIES)
# The cues. The last three kinds have one for each memory.
MEAN, _DAY, _BLURRED_DAY, _WEEK, _RECENT = range(5)
_CORRECTED_DAY, _CORRECTED_WEEK, CUES = (_RECENT + n * _FADES for n in (1, 2, 3))
# All cues follow from a few ingredients. The first `CUES` rows hold those that are the same for
# every step ahead, with ratios in place of the corrected tables. Each step then has three tables.
_TABLES = 3
# The state's "fading" means: of the counts, and of what the two tables expected them to be.
_ACTUAL, _BY_DAY, _BY_WEEK = range(3)
_WEEK_SMOOTHING = 0.5
_TINY = 1e-9  # in the unit of the counts, which is a typical period
MOST_GAIN = 2.0  # the logarithm of the most by which the network may scale the mix
_F = np.float32


class _States(NamedTuple):
    means: Array
    weights: Array
    fading: Array
    errors: Array  # each cue's fading error, one period ahead


class CountFeatures(Features):
    """The clock, the recent volumes, and how well each cue has done of late."""

    outputs = CUES + 1  # a weight for each cue, and a gain
    cues = 0
    groups: OriginGroups
    piece = 256
    fixed_spans = 6

    def __init__(self, space: Sites, D: float, horizon: int, learned: dict[str, Array]) -> None:
        assert space.period is not None
        self._cycles, self.groups = cycles_of(space.period), learned_groups(space, learned)
        self.unit = float(learned["unit"])
        self.width = self.dense = 5 * len(self._cycles.lengths) + 3 * _FADES + CUES + 3

    @staticmethod
    def learn(space: Sites, train: list[Stretch], rng: np.random.Generator) -> dict[str, Array]:
        requests = sum(stretch.part.volumes.sum() for stretch in train)
        periods = sum(len(stretch.rows) for stretch in train)
        return learn_groups(space, train) | {"unit": np.array(requests / periods)}

    def new_state(self) -> State:
        groups = len(self.groups.serve)
        return new_tables(self._cycles, groups, _F) | {
            "fading": np.zeros((3, _FADES, groups)),
            "errors": np.zeros(CUES),
        }

    def describe(self, states: State, batch: Batch, at: Array, steps: Array) -> tuple[Array, Array]:
        demand = batch.demand
        assert isinstance(demand, PeriodCounts)
        counts = demand.by_group(self.groups.labels) / self.unit
        series = Series(batch.rows, batch.offsets, times_of(demand), counts, demand.known)
        memory = _States(*(states[name] for name in _States._fields))
        return _describe(self._cycles, memory, series, at, steps, self.width)

    def forecast(
        self, outputs: Array, cues: Array, demand: Demand, at: Array, steps: Array
    ) -> Array:
        return _mix(outputs, cues, self.unit)

    def training_cues(self, cues: Array) -> Array:
        """Spell out the (n, steps, CUES, groups) cues from their ingredients."""
        return _all_cues(cues)

    def example_size(self) -> int:
        return self.width + self.fixed_spans * CUES * len(self.groups.serve)

    def targets(self, demand: Demand) -> Array:
        assert isinstance(demand, PeriodCounts)
        counts = demand.by_group(self.groups.labels)
        counts[~demand.known] = np.nan
        return counts


@kernel
def _describe(
    cycles: Cycles, states: _States, series: Series, at: Array, steps: Array, width: int
) -> tuple[Array, Array]:
    groups, ahead, asked = series.values.shape[1], steps.shape[1], 0
    features = np.zeros((len(series.times), width), _F)
    ingredients = np.empty((len(at), CUES + _TABLES * ahead, groups), _F)
    present, cues = np.empty((CUES + _TABLES, groups), _F), np.empty((CUES, groups), _F)
    for i in range(len(series.rows)):
        row = series.rows[i]
        means, weights = states.means[row], states.weights[row]
        fading, errors = states.fading[row], states.errors[row]
        for t in range(series.offsets[i], series.offsets[i + 1]):
            time, counts = series.times[t], series.values[t]
            if series.known[t]:
                _write_recent(means, fading, present)
                _write_tables(cycles, means, weights, time, present, CUES)
                _spell_out(present, CUES, cues)
                _take_in(counts, cues, weights[0], fading, errors)
                remember(cycles, means, weights, time, counts)
            _write_features(cycles, means, weights, fading, errors, time, features[t])
            if asked < len(at) and at[asked] == t:
                written, wanted = ingredients[asked], steps[min(asked, len(steps) - 1)]
                _write_recent(means, fading, written)
                for j in range(ahead):
                    then = time + wanted[j] * cycles.period
                    _write_tables(cycles, means, weights, then, written, CUES + _TABLES * j)
                asked += 1
    return features, ingredients


@inline_kernel
def _significant(value: float) -> np.float32:
    """Round a tiny value to 0, since subnormal numbers are slow."""
    return _F(value) if value > _TINY else _F(0)


@fast_kernel
def _write_recent(means: Array, fading: Array, ingredients: Array) -> None:
    """Write the mean, the fading averages, and their ratios to what the two tables expected."""
    for v in range(means.shape[1]):
        ingredients[MEAN, v] = _significant(means[0, v])
    for m in range(_FADES):
        for v in range(means.shape[1]):
            prior, actual = 0.1 * means[0, v] + _TINY, fading[_ACTUAL, m, v]
            by_day, by_week = fading[_BY_DAY, m, v] + prior, fading[_BY_WEEK, m, v] + prior
            ingredients[_RECENT + m, v] = _significant(actual)
            ingredients[_CORRECTED_DAY + m, v] = min((actual + prior) / by_day, 4.0)
            ingredients[_CORRECTED_WEEK + m, v] = min((actual + prior) / by_week, 4.0)


@inline_kernel
def _day_slot(cycles: Cycles, weights: Array, time: int) -> tuple[int, np.float32]:
    """Find the day's slot of `time`, and how far to trust it. Without seasons there is none."""
    if len(cycles.lengths) == 0:
        return 0, _F(0)
    slot = slot_of(cycles, 0, time)
    return slot, _F(trust_in(weights[slot], 0, 0.0))


@inline_kernel
def _write_tables(
    cycles: Cycles, means: Array, weights: Array, time: int, ingredients: Array, first: int
) -> None:
    """Write three rows for `time`: the day's table, its mean over three periods, and the week's."""
    before, trust_before = _day_slot(cycles, weights, time - cycles.period)
    now, trust_now = _day_slot(cycles, weights, time)
    after, trust_after = _day_slot(cycles, weights, time + cycles.period)
    for v in range(means.shape[1]):
        mean = means[0, v]
        lift = trust_now * (means[now, v] - mean)
        beside = trust_before * (means[before, v] - mean) + trust_after * (means[after, v] - mean)
        ingredients[first, v] = ingredients[first + 2, v] = _significant(mean + lift)
        ingredients[first + 1, v] = _significant(mean + (lift + beside) * _F(1 / 3))
    for cycle in range(1, len(cycles.lengths)):
        slot = slot_of(cycles, cycle, time)
        trust = _F(trust_in(weights[slot], cycle, _WEEK_SMOOTHING))
        for v in range(means.shape[1]):
            ingredients[first + 2, v] += trust * (means[slot, v] - ingredients[first + 2, v])


@fast_kernel
def _spell_out(ingredients: Array, first: int, cues: Array) -> None:
    """Write the cues of the step whose tables begin at row `first` of the ingredients."""
    for v in range(cues.shape[1]):
        day, week = ingredients[first, v], ingredients[first + 2, v]
        cues[MEAN, v], cues[_BLURRED_DAY, v] = ingredients[MEAN, v], ingredients[first + 1, v]
        cues[_DAY, v], cues[_WEEK, v] = day, week
        for m in range(_FADES):
            cues[_RECENT + m, v] = ingredients[_RECENT + m, v]
            cues[_CORRECTED_DAY + m, v] = day * ingredients[_CORRECTED_DAY + m, v]
            cues[_CORRECTED_WEEK + m, v] = week * ingredients[_CORRECTED_WEEK + m, v]


@kernel
def _all_cues(ingredients: Array) -> Array:
    ahead = (ingredients.shape[1] - CUES) // _TABLES
    cues = np.empty((len(ingredients), ahead, CUES, ingredients.shape[2]), _F)
    for t in range(len(ingredients)):
        for j in range(ahead):
            _spell_out(ingredients[t], CUES + _TABLES * j, cues[t, j])
    return cues


@fast_kernel
def _take_in(counts: Array, cues: Array, seen: float, fading: Array, errors: Array) -> None:
    """Update the errors and the fading means. `cues` are those that stood for this period."""
    for c in range(CUES if seen else 0):
        missed = 1e-200  # keeps a long silence from fading into subnormal numbers
        for v in range(len(counts)):
            missed += abs(cues[c, v] - counts[v])
        errors[c] += (missed - errors[c]) / min(seen, _MEMORIES[-1])
    for m in range(_FADES):
        rate = 1 / min(seen + 1, _MEMORIES[m])
        for v in range(len(counts)):
            by_day, by_week = (cues[_DAY, v], cues[_WEEK, v]) if seen else (counts[v], counts[v])
            fading[_ACTUAL, m, v] += rate * (max(counts[v], 1e-200) - fading[_ACTUAL, m, v])
            fading[_BY_DAY, m, v] += rate * (max(by_day, 1e-200) - fading[_BY_DAY, m, v])
            fading[_BY_WEEK, m, v] += rate * (max(by_week, 1e-200) - fading[_BY_WEEK, m, v])


@fast_kernel
def _write_features(
    cycles: Cycles, means: Array, weights: Array, fading: Array, errors: Array, time: int, x: Array
) -> None:
    """Write the clock, the tables' age, the recent volumes, and how well each cue has done."""
    level, i = _TINY, 0
    for v in range(means.shape[1]):
        level += means[0, v]
    for cycle in range(len(cycles.lengths)):
        angle = _F(2 * np.pi * (time % cycles.lengths[cycle]) / cycles.lengths[cycle])
        sine, cosine = np.sin(angle), np.cos(angle)
        x[i], x[i + 1] = sine, cosine
        x[i + 2], x[i + 3] = 2 * sine * cosine, 1 - 2 * sine * sine  # of twice the angle
        x[i + 4] = 2 / (1 + weights[slot_of(cycles, cycle, time + cycles.period)])
        i += 5
    for m in range(_FADES):
        actual = by_day = by_week = 0.1 * level
        for v in range(means.shape[1]):
            actual += fading[_ACTUAL, m, v]
            by_day += fading[_BY_DAY, m, v]
            by_week += fading[_BY_WEEK, m, v]
        x[i] = np.log(_F(actual / (1.1 * level)))
        x[i + 1], x[i + 2] = 2 * np.log(_F(actual / by_day)), 2 * np.log(_F(actual / by_week))
        i += 3
    usual = 1e-3 * level
    for c in range(CUES):
        usual += errors[c] / CUES
    for c in range(CUES):
        x[i + c] = np.log(_F((errors[c] + 1e-3 * level) / usual))
    i += CUES
    x[i], x[i + 1] = np.log(usual / level) / 2, np.log(level + 0.01) / 3
    x[i + 2] = 2 / (1 + weights[0])


@fast_kernel
def _mix(outputs: Array, ingredients: Array, unit: float) -> Array:
    """Weigh the cues by the softmax of the outputs, without spelling them out."""
    counts = np.empty((len(outputs), outputs.shape[1], ingredients.shape[2]), _F)
    share = np.empty(CUES, _F)
    for t in range(len(outputs)):
        parts = ingredients[t]
        for j in range(outputs.shape[1]):
            top, total, first = outputs[t, j, 0], _F(0), CUES + _TABLES * j
            for c in range(CUES):
                top = max(top, outputs[t, j, c])
            for c in range(CUES):
                share[c] = np.exp(max(outputs[t, j, c] - top, _F(-40)))
                total += share[c]
            gain = _F(unit) * np.exp(min(max(outputs[t, j, CUES], _F(-MOST_GAIN)), _F(MOST_GAIN)))
            gain /= total
            for v in range(parts.shape[1]):
                mixed = share[MEAN] * parts[MEAN, v] + share[_BLURRED_DAY] * parts[first + 1, v]
                of_day, of_week = share[_DAY], share[_WEEK]
                for m in range(_FADES):
                    mixed += share[_RECENT + m] * parts[_RECENT + m, v]
                    of_day += share[_CORRECTED_DAY + m] * parts[_CORRECTED_DAY + m, v]
                    of_week += share[_CORRECTED_WEEK + m] * parts[_CORRECTED_WEEK + m, v]
                mixed += of_day * parts[first, v] + of_week * parts[first + 2, v]
                counts[t, j, v] = gain * mixed
    return counts
