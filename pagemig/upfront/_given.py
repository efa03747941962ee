"""Laying a ŝ that was made elsewhere onto the episodes of the test part."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._spaces import Plane
from pagemig.core._trace import NO_TIME
from pagemig.readers._predictions import Predictions
from pagemig.upfront._episodes import EpisodeId, whole_episodes
from pagemig.workload._workload import Workload

_SAME_TIME = 60 * SECOND  # spreadsheets drop the seconds
_SAME_LOG = "give the log, D and horizon that ŝ was made for"


class _Grid(NamedTuple):
    """The whole episodes of the test part. Slot s is step s % horizon of episode s // horizon."""

    ids: list[EpisodeId]
    horizon: int
    rows: Array  # for each slot, its row in the workload


def by_episode(
    predictions: Predictions, workload: Workload, horizon: int
) -> tuple[dict[EpisodeId, Array], list[str]]:
    """Give the ŝ of each episode that the table covers, and notes on what was left out.

    Raises:
        InputError: A name is unknown, a step is repeated or is not in the log, or an episode is
            covered only in part.
    """
    whole = [whole_episodes(stretch, horizon) for stretch in workload.test]
    ids = [EpisodeId(s.name, number) for s in whole for number in range(len(s.rows) // horizon)]
    grid = _Grid(ids, horizon, np.concatenate([stretch.rows for stretch in whole]))
    objects = _objects(predictions, workload)
    if predictions.columns.keys() >= {"episode", "step"}:
        slots = _slots_by_number(predictions, workload, grid, objects)
    else:
        slots = _slots_by_time(predictions, workload, grid, objects)
    covered = np.unique(slots[slots >= 0] // horizon)
    if not len(covered):
        raise InputError(
            f"{predictions.source} has no row within an episode of the test part: predict the end "
            "of the log"
        )
    predicted = _sequences(predictions, workload, grid, slots, covered)
    notes = []
    if absent := len(ids) - len(covered):
        notes.append(f"{predictions.source} lacks {absent:,} of the {len(ids):,} episodes")
    if outside := int((slots < 0).sum()):
        notes.append(f"{predictions.source} has {counted(outside, 'row')} outside the episodes")
    given = {ids[number]: each for number, each in zip(covered, predicted, strict=True)}
    return given, [f"{note}, which the upfront protocol leaves out" for note in notes]


def _objects(predictions: Predictions, workload: Workload) -> Array:
    """Give the index of each row's object."""
    names = workload.steps.objects.names
    if "object" in predictions.columns:
        return predictions.indices("object", names, f"use the log's, such as {listed(names, 3)}")
    if len(names) > 1:
        raise InputError(
            f"{predictions.source} has no column 'object', which this log needs: add it"
        )
    return np.zeros(len(predictions.lines), np.int64)


def _slots_by_number(
    predictions: Predictions, workload: Workload, grid: _Grid, objects: Array
) -> Array:
    """Find each row's slot by its `episode` and `step`, and check that the log agrees with it."""
    numbers, steps = (
        predictions.numbers(column, least, whole=True)
        for column, least in (("episode", 0), ("step", 1))
    )
    owners = workload.steps.objects.codes[grid.rows[:: grid.horizon]]
    known = pd.MultiIndex.from_arrays([owners, [id.number for id in grid.ids]])
    episodes = known.get_indexer(pd.MultiIndex.from_arrays([objects, numbers]))
    predictions.refuse(episodes < 0, "the test part has no episode {episode} there", _SAME_LOG)
    too_far = f"step {{step}} is past the horizon of {grid.horizon:,}"
    predictions.refuse(steps > grid.horizon, too_far, _SAME_LOG)
    slots: Array = episodes * grid.horizon + steps - 1
    rows, space = grid.rows[slots], workload.space
    if "request" in predictions.columns and not isinstance(space, Plane) and space.period is None:
        requests = predictions.indices("request", space.origins.names, _SAME_LOG)
        logged = workload.demand.take(rows).to_requests().places
        predictions.refuse(requests != logged, "the log's request is not {request}", _SAME_LOG)
    elif "time" in predictions.columns and workload.steps.times is not None:
        times = predictions.times()
        differs = np.abs(times - workload.steps.times[rows].astype(float)) > _SAME_TIME
        predictions.refuse(differs & (times != NO_TIME), "that step is not at {time}", _SAME_LOG)
    return slots


def _slots_by_time(
    predictions: Predictions, workload: Workload, grid: _Grid, objects: Array
) -> Array:
    """Find each row's slot by its `time`, or -1 if its step is in no episode."""
    steps, period = workload.steps, workload.space.period
    if steps.times is None or (period is not None and not period.timed):
        raise InputError(
            f"this log's steps have no times of their own: give {predictions.source} the columns "
            "'episode' and 'step'"
        )
    # A moment is an object and a time. Several single requests may share one.
    of_steps, moments = pd.MultiIndex.from_arrays([steps.objects.codes, steps.times]).factorize()
    of_rows = moments.get_indexer(pd.MultiIndex.from_arrays([objects, predictions.times()]))
    missing = f"the log has no {workload.demand.step_name} of that object at {{time}}"
    predictions.refuse(of_rows < 0, missing, "use the log's times, with their zone")
    slot_of = np.full(len(steps), -1)
    slot_of[grid.rows] = np.arange(len(grid.rows))
    meant, ranks = np.arange(len(steps)), np.zeros(len(of_rows), np.int64)
    if period is None:
        meant = _steps_meant(of_steps, of_rows, slot_of, workload.test_start, grid.horizon)
        ranks = pd.Series(of_rows).groupby(of_rows).cumcount().to_numpy()
    meant = meant[np.argsort(of_steps[meant], kind="stable")]
    firsts, ends = (of_steps[meant].searchsorted(of_rows, side) for side in ("left", "right"))
    predictions.refuse(firsts + ranks >= ends, "the step at {time} is repeated", "keep one row")
    slots: Array = slot_of[meant[firsts + ranks]]
    return slots


def _steps_meant(
    of_steps: Array, of_rows: Array, slot_of: Array, test_start: int, horizon: int
) -> Array:
    """List the steps that the table may have rows for, given the moment of each step and row.

    A table may cover the whole log, its test part, its episodes or some of those, and any of these
    can end within a moment. So a moment's steps are narrowed until they are no more than its rows.
    """
    moments = of_steps.max() + 1
    rows_at, in_episode = np.bincount(of_rows, minlength=moments), slot_of >= 0
    # An episode can be covered only if none of its moments has fewer rows than steps in it.
    episode_of = slot_of // horizon
    together = pd.Series(of_steps).groupby([of_steps, episode_of]).transform("size").to_numpy()
    in_covered = in_episode & ~np.isin(episode_of, episode_of[rows_at[of_steps] < together])
    meant = np.ones(len(of_steps), bool)
    for narrower in (np.arange(len(of_steps)) >= test_start, in_episode, in_covered):
        too_many = np.bincount(of_steps, meant, moments) > rows_at
        suffices = np.bincount(of_steps, meant & narrower, moments) >= rows_at
        meant &= narrower | ~(too_many & suffices)[of_steps]
    return np.flatnonzero(meant)


def _sequences(
    predictions: Predictions, workload: Workload, grid: _Grid, slots: Array, covered: Array
) -> Array:
    """Write the rows into their slots, and give ŝ for each of the `covered` episodes."""
    space, horizon, used = workload.space, grid.horizon, slots >= 0
    needed = ["predicted_x", "predicted_y"] if isinstance(space, Plane) else ["predicted"]
    needed += [] if space.period is None else ["origin"]
    if lacking := [column for column in needed if column not in predictions.columns]:
        raise InputError(
            f"{predictions.source} needs the column {lacking[0]!r} for this log: add it"
        )
    places = np.searchsorted(covered, slots // horizon) * horizon + slots % horizon
    steps, origins = len(covered) * horizon, np.zeros(len(slots), np.int64)
    is_given = np.bincount(places[used], minlength=steps) > 0
    if isinstance(space, Plane):
        predicted: Array = np.zeros((steps, 2))
        predicted[places[used]] = np.column_stack([predictions.numbers(c) for c in needed])[used]
    else:
        names = space.origins.names
        fix = f"use the log's origins, such as {listed(names, 3)}"
        if space.period is None:
            predicted = np.zeros(steps, np.int64)
            predicted[places[used]] = predictions.indices("predicted", names, fix)[used]
        else:
            origins, predicted = (
                predictions.indices("origin", names, fix),
                np.zeros((steps, len(names))),
            )
            predicted[places[used], origins[used]] = predictions.numbers("predicted", 0)[used]
            # A period without requests needs no row, and predictions.csv may have none for it.
            is_given |= (
                workload.demand.volumes[grid.rows.reshape(-1, horizon)[covered].ravel()] == 0
            )
    repeated = pd.DataFrame({"slot": slots, "origin": origins}).duplicated().to_numpy() & used
    predictions.refuse(repeated, "an earlier row is for the same step", "keep one of the two")
    if not is_given.all():
        episode, step = divmod(int(is_given.argmin()), horizon)
        name, number = grid.ids[covered[episode]]
        raise InputError(
            f"{predictions.source} has only a part of episode {number} of {listed([name])}, as "
            f"step {step + 1} of {horizon:,} is missing: give every step of an episode, or none"
        )
    return predicted.reshape(len(covered), horizon, *predicted.shape[1:])
