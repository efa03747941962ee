"""What the network is told about an object after each period, and how it answers.

It answers with a weight for each of the cues in `_cues.py`, for each step ahead. No feature names
an origin or depends on the scale of the counts.
"""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, kernel
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import PeriodCounts
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._seasons import (
    Cycles,
    Series,
    Tables,
    believed_share,
    cycles_of,
    new_tables,
    remember,
    slot_of,
    table_time,
)
from pagemig.core.system._archive import with_prefix
from pagemig.forecast._base import State
from pagemig.forecast._rows import learn_groups, learned_groups, learning_in, times_of
from pagemig.forecast.features._base import Blur, Features
from pagemig.forecast.features._cues import (
    ACTUAL,
    BY_DAY,
    BY_WEEK,
    CUES,
    DAY,
    FADES,
    MEMORIES,
    OBJECT_CUES,
    SHARED_ROWS,
    STEP_ROWS,
    TINY,
    WEEK,
    all_cues,
    mix,
    spell_out,
    write_fleet,
    write_shared,
    write_tables,
)
from pagemig.forecast.features._fleet_view import SURPRISES, FleetView, Pictures, picture_of
from pagemig.workload._stretch import Stretch

_FLEET_CUES = CUES - OBJECT_CUES
_CLOCK_FEATURES = 5  # for each cycle: four waves, and how new the next slot is to its table
_FEWEST_CYCLES = 8  # in the training part, for the network to be shown that cycle's clock
_FULLY_BLURRED = 500  # periods; in a longer training part, the noise falls with the square root
_F = np.float32


class _States(NamedTuple):
    tables: Tables
    fading: Array
    errors: Array  # the fading error of each of the object's cues, one period ahead
    fleet_errors: Array  # and of each of the fleet's


class CountFeatures(Features):
    """The clock, the recent volumes, how well each cue has done of late, and the fleet's state."""

    outputs = CUES + 1  # a weight for each cue, and a gain
    cues = 0
    groups: OriginGroups
    fleet: FleetView
    piece = 256
    fixed_spans = 6

    def __init__(self, space: Sites, D: float, horizon: int, learned: dict[str, Array]) -> None:
        assert space.period is not None
        self._cycles = cycles_of(space.period, learning_in(learned))
        self.groups, self.unit = learned_groups(space, learned), float(learned["unit"])
        self.fleet = FleetView(space.period, self.groups.labels, with_prefix(learned, "fleet."))
        of_object = _CLOCK_FEATURES * len(self._cycles.lengths) + 3 * FADES + OBJECT_CUES + 3
        self.width = self.dense = of_object + _FLEET_CUES + SURPRISES
        self._level_feature = of_object - 2

    @staticmethod
    def learn(space: Sites, train: list[Stretch], rng: np.random.Generator) -> dict[str, Array]:
        requests = sum(stretch.part.volumes.sum() for stretch in train)
        periods = sum(len(stretch.rows) for stretch in train)
        return learn_groups(space, train) | {"unit": np.array(requests / periods)}

    def new_state(self) -> State:
        groups = len(self.groups.serve)
        return new_tables(self._cycles, groups, _F) | {
            "fading": np.zeros((3, FADES, groups)),
            "errors": np.zeros(OBJECT_CUES),
            "fleet_errors": np.zeros(_FLEET_CUES),
        }

    def describe(self, states: State, batch: Batch, at: Array, steps: Array) -> tuple[Array, Array]:
        demand, times = batch.demand, times_of(batch.demand)
        assert isinstance(demand, PeriodCounts)
        counts = demand.by_group(self.groups.labels) / self.unit
        series = Series(batch.rows, batch.offsets, times, counts, demand.volumes, demand.known)
        memory = _States(Tables.of(states), *(states[name] for name in _States._fields[1:]))
        pictures = self.fleet.pictures(int(times.max(initial=0)))
        return _describe(self._cycles, memory, pictures, series, at, steps, self.width)

    def forecast(
        self, outputs: Array, cues: Array, demand: Demand, at: Array, steps: Array
    ) -> Array:
        return mix(outputs, cues, self.unit)

    def blur(self, train: list[Stretch]) -> Blur:
        """Hide from the network which period it is looking at, the more the fewer there are.

        A fleet's objects share their periods, and one event can sway them all. So thousands of
        objects give no more examples of such events than one does. A network that can tell the
        periods apart learns what followed each. Only the object's volume is left as it is.
        """
        periods = max(len(stretch.rows) for stretch in train)
        noise = np.full(self.width, min(1.0, np.sqrt(_FULLY_BLURRED / periods)))
        noise[self._level_feature] = 0
        shown = np.ones(self.width, bool)
        for cycle, length in enumerate(self._cycles.lengths):
            waves = slice(_CLOCK_FEATURES * cycle, _CLOCK_FEATURES * (cycle + 1) - 1)
            shown[waves] = periods * self._cycles.period >= _FEWEST_CYCLES * int(length)
        return Blur(noise, shown)

    def training_cues(self, cues: Array) -> Array:
        """Spell out the (..., steps, CUES, groups) cues from their ingredients."""
        spelled = all_cues(cues.reshape(-1, *cues.shape[-2:]))
        return spelled.reshape(*cues.shape[:-2], *spelled.shape[1:])

    def example_size(self) -> int:
        return self.width + (SHARED_ROWS + self.fixed_spans * STEP_ROWS) * len(self.groups.serve)

    def targets(self, demand: Demand) -> Array:
        assert isinstance(demand, PeriodCounts)
        counts = demand.by_group(self.groups.labels).astype(_F)
        counts[~demand.known] = np.nan
        return counts


@kernel
def _describe(
    cycles: Cycles,
    states: _States,
    pictures: Pictures,
    series: Series,
    at: Array,
    steps: Array,
    width: int,
) -> tuple[Array, Array]:
    groups, ahead, asked, tables = series.values.shape[1], steps.shape[1], 0, states.tables
    features, counts = np.zeros((len(series.times), width), _F), np.empty(groups)
    ingredients = np.empty((len(at), SHARED_ROWS + STEP_ROWS * ahead, groups), _F)
    present, cues = np.empty((SHARED_ROWS + STEP_ROWS, groups), _F), np.empty((CUES, groups), _F)
    for i in range(len(series.rows)):
        row = series.rows[i]
        means, weights, fading = tables.means[row], tables.weights[row], states.fading[row]
        errors = states.errors[row], states.fleet_errors[row]
        for t in range(series.offsets[i], series.offsets[i + 1]):
            time = series.times[t]
            if series.known[t]:
                shifted = table_time(tables, row, time)
                earlier = picture_of(pictures, time - cycles.period)
                write_shared(means, fading, pictures.values[earlier], present)
                write_tables(cycles, means, weights, shifted, present, SHARED_ROWS)
                write_fleet(pictures, earlier, time, present, SHARED_ROWS)
                spell_out(present, SHARED_ROWS, cues)
                share = believed_share(cycles, tables, row, shifted, series.volumes[t])
                for v in range(groups):
                    counts[v] = share * series.values[t, v]
                _take_in(counts, cues, weights[0], fading, errors)
                remember(cycles, tables, row, shifted, counts, share * series.volumes[t])
            shifted, latest = table_time(tables, row, time), picture_of(pictures, time)
            surprises = pictures.surprises[latest]
            _write_features(cycles, means, weights, fading, errors, surprises, shifted, features[t])
            if asked < len(at) and at[asked] == t:
                written, wanted = ingredients[asked], steps[min(asked, len(steps) - 1)]
                write_shared(means, fading, pictures.values[latest], written)
                for j in range(ahead):
                    first, later = SHARED_ROWS + STEP_ROWS * j, wanted[j] * cycles.period
                    write_tables(cycles, means, weights, shifted + later, written, first)
                    write_fleet(pictures, latest, time + later, written, first)
                asked += 1
    return features, ingredients


@fast_kernel
def _take_in(
    counts: Array, cues: Array, seen: float, fading: Array, errors: tuple[Array, Array]
) -> None:
    """Update the errors and the fading means. `cues` are those that stood for this period."""
    for c in range(CUES if seen else 0):
        missed = 1e-200  # keeps a long silence from fading into subnormal numbers
        for v in range(len(counts)):
            missed += abs(cues[c, v] - counts[v])
        kept, i = errors[c // OBJECT_CUES], c % OBJECT_CUES
        kept[i] += (missed - kept[i]) / min(seen, MEMORIES[-1])
    for m in range(FADES):
        rate = 1 / min(seen + 1, MEMORIES[m])
        for v in range(len(counts)):
            by_day, by_week = (cues[DAY, v], cues[WEEK, v]) if seen else (counts[v], counts[v])
            fading[ACTUAL, m, v] += rate * (max(counts[v], 1e-200) - fading[ACTUAL, m, v])
            fading[BY_DAY, m, v] += rate * (max(by_day, 1e-200) - fading[BY_DAY, m, v])
            fading[BY_WEEK, m, v] += rate * (max(by_week, 1e-200) - fading[BY_WEEK, m, v])


@fast_kernel
def _write_features(
    cycles: Cycles,
    means: Array,
    weights: Array,
    fading: Array,
    errors: tuple[Array, Array],
    surprises: Array,
    time: int,
    x: Array,
) -> None:
    """Write one step's features into `x`. Those that model format 2 lacks come last."""
    level, i, (object_errors, fleet_errors) = TINY, 0, errors
    for v in range(means.shape[1]):
        level += means[0, v]
    for cycle in range(len(cycles.lengths)):
        angle = _F(2 * np.pi * (time % cycles.lengths[cycle]) / cycles.lengths[cycle])
        sine, cosine = np.sin(angle), np.cos(angle)
        x[i], x[i + 1] = sine, cosine
        x[i + 2], x[i + 3] = 2 * sine * cosine, 1 - 2 * sine * sine  # of twice the angle
        x[i + 4] = 2 / (1 + weights[slot_of(cycles, cycle, time + cycles.period)])
        i += _CLOCK_FEATURES
    for m in range(FADES):
        actual = by_day = by_week = 0.1 * level
        for v in range(means.shape[1]):
            actual += fading[ACTUAL, m, v]
            by_day += fading[BY_DAY, m, v]
            by_week += fading[BY_WEEK, m, v]
        x[i] = np.log(_F(actual / (1.1 * level)))
        x[i + 1], x[i + 2] = 2 * np.log(_F(actual / by_day)), 2 * np.log(_F(actual / by_week))
        i += 3
    usual = 1e-3 * level
    for c in range(OBJECT_CUES):
        usual += object_errors[c] / OBJECT_CUES
    for c in range(OBJECT_CUES):
        x[i + c] = np.log(_F((object_errors[c] + 1e-3 * level) / usual))
    i += OBJECT_CUES
    x[i], x[i + 1] = np.log(usual / level) / 2, np.log(level + 0.01) / 3
    x[i + 2] = 2 / (1 + weights[0])
    i += 3
    for c in range(_FLEET_CUES):
        x[i + c] = min(np.log(_F((fleet_errors[c] + 1e-3 * level) / usual)), _F(3))
    for m in range(SURPRISES):
        x[i + _FLEET_CUES + m] = surprises[m]
