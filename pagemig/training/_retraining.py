"""Letting a trained forecaster learn from newer steps: through a test part, or for live use."""

import copy
from dataclasses import asdict, replace

import numpy as np

from pagemig.core._errors import InputError
from pagemig.core._spaces import Period
from pagemig.core.system._progress import with_progress
from pagemig.forecast._base import Forecaster, TrainingData
from pagemig.model._model import Model, Successor
from pagemig.model._provenance import describe, fingerprint
from pagemig.training._fitting import judge_for
from pagemig.training._reuse import attached_log, other_settings
from pagemig.training._task import Task
from pagemig.workload._false_periods import fit_to_learn_from
from pagemig.workload._workload import Workload, rows_together

_MOST_RETRAININGS = 1000


def retraining_rows(workload: Workload, every: Period) -> list[int]:
    """List the rows of the test part before which the forecaster learns again.

    Raises:
        InputError: `every` is a duration and the log has no times, or it is too short.
    """
    first, end, times = workload.test_start, len(workload.steps), workload.steps.times
    together = rows_together(workload.steps, workload.space)
    if not every.timed:
        start, last, length = first, end - 1, every.length * together
    elif times is None:
        raise InputError("this log has no times: give retrain_every a number of requests")
    else:
        start, last, length = int(times[first]), int(times[-1]), every.length
    if (last - start) // length > _MOST_RETRAININGS:
        raise InputError(
            f"that is {(last - start) // length:,} retrainings, and {_MOST_RETRAININGS:,} is the "
            "most: raise retrain_every"
        )
    marks = np.array(range(start + length, last + 1, length), np.int64)
    return np.unique(
        times.searchsorted(marks) if every.timed and times is not None else marks
    ).tolist()


def with_successors(model: Model, workload: Workload, every: Period | None, seed: int) -> Model:
    """Add a forecaster for each interval of the test part, taught by the rows before it."""
    if every is None or model.forecaster is None:
        return model
    successors: list[Successor] = []
    known = workload.test_start
    for row in with_progress(retraining_rows(workload, every), "retraining", "time"):
        model_then = replace(model, forecaster=successors[-1].forecaster) if successors else model
        successors.append(Successor(row, refitted(model_then, workload, known, row, seed)))
        known = row
    return replace(model, _successors=tuple(successors))


def refitted(model: Model, workload: Workload, known: int, end: int, seed: int) -> Forecaster:
    """Give a copy of the forecaster that has learned from the rows before `end`, and no others.

    Those from `known` on are new to it.
    """
    assert model.forecaster is not None
    past = fit_to_learn_from(replace(workload, train_end=known, test_start=end))
    lag = 1 if model.limits is None else model._fleet_lag(model.limits)
    parts, learning = (past.train, past.validation), model.tuning.learning
    lesson = TrainingData(*parts, seed, judge_for(model, past), lambda *_: None, learning, lag)
    later = copy.copy(model.forecaster)
    later.learned = copy.deepcopy(later.learned)
    if past.validation:
        later.refit(lesson)
    later.prepare()
    before, after = (
        {name: np.shape(array) for name, array in forecaster.new_state().items()}
        for forecaster in (model.forecaster, later)
    )
    if before != after:
        raise InputError(
            f"{type(later).__name__}'s state changes its shape when it learns again: write a "
            "`refit` that keeps it"
        )
    return later


def continued(task: Task, model: Model) -> Model:
    """Let the model's forecaster learn from the whole log. Its policies keep their settings."""
    if model.forecaster is None:
        raise InputError("start_from= needs a model with a forecaster: train anew instead")
    asked = task.asked & {"D", "horizon", "cooldown", "s_hat"}
    if changed := sorted(asked) + other_settings(task, model):
        raise InputError(
            f"start_from= keeps the model's settings: drop {changed[0]}, or train anew"
        )
    workload = attached_log(task, model, task.config.start_from or "the model")
    seen, times, end = model.provenance.trained_on, workload.steps.times, len(workload.steps)
    if times is not None and seen.last_seen_time is not None:
        known = int(times.searchsorted(seen.last_seen_time, "right"))
    else:
        same_start = (
            fingerprint(workload, min(seen.seen, end), seen.sparse_hashes) == seen.seen_sha256
        )
        known = seen.seen if same_start else 0
    if known == end:
        raise InputError("the model has learned from all of this log: give one with newer requests")
    forecaster = refitted(model, workload, known, end, task.config.seed)
    log = describe(replace(workload, test_start=end))
    about = {key: value for key, value in model.about.items() if key != "mlflow"}
    return replace(model, forecaster=forecaster, about=about | {"trained_on": asdict(log)})
