"""The cues of a count network: simple forecasts of an object's counts, which the network mixes.

Thirteen come from the object alone: tables of the seasons, fading averages, and the tables
corrected by how far each group of origins has been off them of late. Eight come from the fleet,
scaled to the object. "Day" stands for the shortest season here, and "week" for the longest.

All cues follow from a few rows of ingredients. The first `SHARED_ROWS` are the same for every step
ahead, and then each step has `STEP_ROWS`.
"""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, inline_kernel, kernel
from pagemig.core.demand._seasons import Cycles, slot_of, trust_in
from pagemig.forecast.features import _fleet_view as view
from pagemig.forecast.features._fleet_view import SURPRISES, Pictures, picture_about

MEMORIES = (1.0, 4.0, 24.0)  # periods
FADES = len(MEMORIES)
# The object's cues. The last three kinds have one for each memory.
MEAN, DAY, _BLURRED_DAY, WEEK, _RECENT = range(5)
_CORRECTED_DAY, _CORRECTED_WEEK, OBJECT_CUES = (_RECENT + n * FADES for n in (1, 2, 3))
# The fleet's cues: its two patterns at the object's volume; the object's own origins with the
# timing of those patterns; the fleet's latest period for an average object; and the week's timing
# corrected by each of the fleet's surprises.
_FLEET_DAY, _FLEET_WEEK, _TIMED_DAY, _TIMED_WEEK, _LATEST, _SURPRISED = range(
    OBJECT_CUES, OBJECT_CUES + 6
)
CUES = _SURPRISED + SURPRISES
GAIN = OBJECT_CUES  # the network's output between the weights of the two kinds of cue
MOST_GAIN = 2.0  # the logarithm of the most by which the network may scale the mix

# A shared row holds the cue of the same number, or for a corrected one its ratio. The rows of the
# cues that depend on the step are used for the object's volume and its lead over the fleet's mean.
_VOLUME, _LEAD, SHARED_ROWS = _FLEET_DAY, _TIMED_DAY, CUES
_DAY_ROW, _BLURRED_ROW, _WEEK_ROW, _FLEET_DAY_ROW, _FLEET_WEEK_ROW, STEP_ROWS = range(6)
# The kinds of fading mean: of the counts, and of what the two tables expected them to be.
ACTUAL, BY_DAY, BY_WEEK = range(3)
TINY = 1e-9  # in the unit of the counts, which is a typical period
_WEEK_SMOOTHING = 0.5
_F = np.float32


@inline_kernel
def _significant(value: float) -> np.float32:
    """Round a tiny value to 0, since subnormal numbers are slow."""
    return _F(value) if value > TINY else _F(0)


@fast_kernel
def write_shared(means: Array, fading: Array, picture: Array, ingredients: Array) -> None:
    """Write the rows that hold for every step ahead, from an object's state and a picture."""
    volume = _F(0)
    for v in range(means.shape[1]):
        ingredients[MEAN, v] = _significant(means[0, v])
        volume += ingredients[MEAN, v]
    for m in range(FADES):
        for v in range(means.shape[1]):
            prior, actual = 0.1 * means[0, v] + TINY, fading[ACTUAL, m, v]
            by_day, by_week = fading[BY_DAY, m, v] + prior, fading[BY_WEEK, m, v] + prior
            ingredients[_RECENT + m, v] = _significant(actual)
            ingredients[_CORRECTED_DAY + m, v] = min((actual + prior) / by_day, 4.0)
            ingredients[_CORRECTED_WEEK + m, v] = min((actual + prior) / by_week, 4.0)
    for v in range(means.shape[1]):
        ingredients[_VOLUME, v], ingredients[_LATEST, v] = volume, picture[view.LATEST, v]
        ingredients[_LEAD, v] = ingredients[MEAN, v] / picture[view.USUAL, v]
        for m in range(SURPRISES):
            ingredients[_SURPRISED + m, v] = picture[view.SURPRISE + m, v]


@inline_kernel
def _day_slot(cycles: Cycles, weights: Array, time: int) -> tuple[int, np.float32]:
    """Find the day's slot of `time`, and how far to trust it. Without seasons there is none."""
    if len(cycles.lengths) == 0:
        return 0, _F(0)
    slot = slot_of(cycles, 0, time)
    return slot, _F(trust_in(weights[slot], 0, 0.0))


@inline_kernel
def write_tables(
    cycles: Cycles, means: Array, weights: Array, time: int, ingredients: Array, first: int
) -> None:
    """Write the object's rows of one step: its day, that over three periods, and its week."""
    before, trust_before = _day_slot(cycles, weights, time - cycles.period)
    now, trust_now = _day_slot(cycles, weights, time)
    after, trust_after = _day_slot(cycles, weights, time + cycles.period)
    day, blurred, week = first + _DAY_ROW, first + _BLURRED_ROW, first + _WEEK_ROW
    for v in range(means.shape[1]):
        mean = means[0, v]
        lift = trust_now * (means[now, v] - mean)
        beside = trust_before * (means[before, v] - mean) + trust_after * (means[after, v] - mean)
        ingredients[day, v] = ingredients[week, v] = _significant(mean + lift)
        ingredients[blurred, v] = _significant(mean + (lift + beside) * _F(1 / 3))
    for cycle in range(1, len(cycles.lengths)):
        slot = slot_of(cycles, cycle, time)
        trust = _F(trust_in(weights[slot], cycle, _WEEK_SMOOTHING))
        for v in range(means.shape[1]):
            ingredients[week, v] += trust * (means[slot, v] - ingredients[week, v])


@inline_kernel
def write_fleet(pictures: Pictures, latest: int, time: int, ingredients: Array, first: int) -> None:
    """Write the fleet's rows of the step at `time`, from the pictures up to `latest`."""
    day = picture_about(pictures, latest, time, pictures.day)
    week = picture_about(pictures, latest, time, pictures.week)
    for v in range(ingredients.shape[1]):
        ingredients[first + _FLEET_DAY_ROW, v] = pictures.values[day, view.NEXT_DAY, v]
        ingredients[first + _FLEET_WEEK_ROW, v] = pictures.values[week, view.NEXT_WEEK, v]


@fast_kernel
def spell_out(ingredients: Array, first: int, cues: Array) -> None:
    """Write the (CUES, groups) cues of the step whose rows begin at `first`."""
    for v in range(cues.shape[1]):
        day, week = ingredients[first + _DAY_ROW, v], ingredients[first + _WEEK_ROW, v]
        cues[MEAN, v], cues[DAY, v], cues[WEEK, v] = ingredients[MEAN, v], day, week
        cues[_BLURRED_DAY, v] = ingredients[first + _BLURRED_ROW, v]
        for m in range(FADES):
            cues[_RECENT + m, v] = ingredients[_RECENT + m, v]
            cues[_CORRECTED_DAY + m, v] = day * ingredients[_CORRECTED_DAY + m, v]
            cues[_CORRECTED_WEEK + m, v] = week * ingredients[_CORRECTED_WEEK + m, v]
        day, week = ingredients[first + _FLEET_DAY_ROW, v], ingredients[first + _FLEET_WEEK_ROW, v]
        volume, lead = ingredients[_VOLUME, v], ingredients[_LEAD, v]
        cues[_FLEET_DAY, v], cues[_FLEET_WEEK, v] = volume * day, volume * week
        cues[_TIMED_DAY, v], cues[_TIMED_WEEK, v] = lead * day, lead * week
        cues[_LATEST, v] = ingredients[_LATEST, v]
        for m in range(SURPRISES):
            cues[_SURPRISED + m, v] = lead * week * ingredients[_SURPRISED + m, v]


@kernel
def all_cues(ingredients: Array) -> Array:
    """Spell out the (n, steps, CUES, groups) cues of n sets of ingredients."""
    ahead = (ingredients.shape[1] - SHARED_ROWS) // STEP_ROWS
    cues = np.empty((len(ingredients), ahead, CUES, ingredients.shape[2]), _F)
    for t in range(len(ingredients)):
        for j in range(ahead):
            spell_out(ingredients[t], SHARED_ROWS + STEP_ROWS * j, cues[t, j])
    return cues


@fast_kernel
def mix(outputs: Array, ingredients: Array, unit: float) -> Array:
    """Weigh the cues by the softmax of the outputs, without spelling them out."""
    counts = np.empty((len(outputs), outputs.shape[1], ingredients.shape[2]), _F)
    share = np.empty(CUES, _F)
    for t in range(len(outputs)):
        parts = ingredients[t]
        for j in range(outputs.shape[1]):
            top, total, first = outputs[t, j, 0], _F(0), SHARED_ROWS + STEP_ROWS * j
            for c in range(CUES):
                share[c] = outputs[t, j, c + (c >= GAIN)]
                top = max(top, share[c])
            for c in range(CUES):
                share[c] = np.exp(max(share[c] - top, _F(-40)))
                total += share[c]
            gain = _F(unit) * np.exp(min(max(outputs[t, j, GAIN], _F(-MOST_GAIN)), _F(MOST_GAIN)))
            gain /= total
            for v in range(parts.shape[1]):
                mixed = share[MEAN] * parts[MEAN, v]
                mixed += share[_BLURRED_DAY] * parts[first + _BLURRED_ROW, v]
                of_day, of_week, timed = share[DAY], share[WEEK], share[_TIMED_WEEK]
                for m in range(FADES):
                    mixed += share[_RECENT + m] * parts[_RECENT + m, v]
                    of_day += share[_CORRECTED_DAY + m] * parts[_CORRECTED_DAY + m, v]
                    of_week += share[_CORRECTED_WEEK + m] * parts[_CORRECTED_WEEK + m, v]
                mixed += of_day * parts[first + _DAY_ROW, v] + of_week * parts[first + _WEEK_ROW, v]
                for m in range(SURPRISES):
                    timed += share[_SURPRISED + m] * parts[_SURPRISED + m, v]
                volume, lead = parts[_VOLUME, v], parts[_LEAD, v]
                of_day = share[_FLEET_DAY] * volume + share[_TIMED_DAY] * lead
                of_week = share[_FLEET_WEEK] * volume + timed * lead
                mixed += of_day * parts[first + _FLEET_DAY_ROW, v]
                mixed += of_week * parts[first + _FLEET_WEEK_ROW, v]
                counts[t, j, v] = gain * (mixed + share[_LATEST] * parts[_LATEST, v])
    return counts
