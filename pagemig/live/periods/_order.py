"""The order in which whole periods may come, and in which they are taken."""

import numpy as np

from pagemig.core._arrays import Array, stable_order
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch, offsets_of
from pagemig.live._clock import TEN_YEARS, written
from pagemig.live.periods._on_the_clock import PeriodsOnTheClock


def check_leap(name: str, time: int, reached: int) -> None:
    """Refuse a time over ten years ahead: it would close every period until then."""
    if reached != NO_TIME and time - reached > TEN_YEARS:
        raise InputError(
            f"{written(time)} is over ten years ahead for {listed([name])}: "
            "correct it, or if it is right, call advance with it first"
        )


def period_is_over(name: str, start: int, due: int) -> InputError:
    """Make the error for a period that an object has already had."""
    return InputError(
        f"the period from {written(start)} is over for {listed([name])}: send each period "
        f"once and in order; the next one starts at {written(due)}"
    )


def check_next(
    periods: PeriodsOnTheClock, names: list[str], batch: Batch, starts: Array, now: int
) -> None:
    """Refuse whole periods, which begin at `starts`, that may not come next for their objects.

    An object that has no row or no open period is judged by the time `now`.
    """
    rows, firsts, lasts = batch.rows, starts[batch.offsets[:-1]], starts[batch.offsets[1:] - 1]
    due = np.full(len(rows), periods.decided_until)
    due[rows >= 0] = periods.due(rows[rows >= 0])
    if np.count_nonzero(over := firsts < due):
        i = over.argmax()
        raise period_is_over(names[i], int(firsts[i]), int(due[i]))
    for times, reached in ((firsts, np.where(due == NO_TIME, now, due)), (lasts, firsts)):
        for i in ((reached != NO_TIME) & (times - TEN_YEARS > reached)).nonzero()[0]:
            check_leap(names[i], int(times[i]), int(reached[i]))


def rounds_of(batch: Batch, begins_run: Array) -> list[Array]:
    """Group the batch's steps, by their indices, so that each group is one call of `whole`.

    A run is some periods of an object that follow one another, and a new one begins where
    `begins_run` is True. Each round takes the next run of every object.
    """
    if batch.has_one_step_each:
        return [np.arange(len(begins_run))]
    runs = np.cumsum(begins_run)
    rounds = runs - runs[batch.offsets[:-1]].repeat(batch.lengths)
    order, bounds = stable_order(rounds, rounds.max() + 1), offsets_of(np.bincount(rounds))
    return np.split(order, bounds[1:-1])
