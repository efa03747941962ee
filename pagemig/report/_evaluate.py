"""`pagemig.evaluate`"""

from collections.abc import Callable
from typing import Any

from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.replay._replay import replay
from pagemig.report._result import Result
from pagemig.training import _parts
from pagemig.training._coarseness import hidden_gain
from pagemig.training._reuse import Match, as_asked
from pagemig.training._task import Task, task_of
from pagemig.training._train import ready_to_train, trained
from pagemig.workload._source import name_of


def evaluate(log: Any = None, **settings: Any) -> Result:
    """Replay the last part of `log` under every policy. Nothing is written.

    It takes what `train` takes, and trains first, unless `model=` is a trained `Model`.
    `policies=` adds your own, by name: `policies={"mine": Counter()}`.
    """
    return evaluated(task_of(log, settings), _trained_now)


def _trained_now(task: Task) -> Match:
    workload = ready_to_train(task)
    return Match(trained(task, workload), workload, [])


def model_for(task: Task, obtain: Callable[[Task], Match]) -> Match:
    """The model that the user named, or else the one that `obtain` gives."""
    named = task.named_model()
    return obtain(task) if named is None else as_asked(task, named)


def evaluated(task: Task, obtain: Callable[[Task], Match]) -> Result:
    config = task.config
    comparison = _parts.comparison(config)
    if config.robust.fallback != "timetable":  # a wrong name is reported before any training
        _parts.with_fallback(comparison, config.robust.fallback, Model(Plane(), config.D, 1, None))
    match = model_for(task, obtain)
    comparison = _parts.with_fallback(comparison, config.robust.fallback, match.model)
    evaluation = replay(match.workload, match.model, comparison, config.scheduler)
    warnings = [*match.workload.trace.warnings, *match.warnings]
    if evaluation.rolling is not None:
        costs = {name: own["cost"] for name, own in evaluation.rolling.totals().items()}
        warnings += hidden_gain(match.model, match.workload, costs, task.source.folded)
    return Result(evaluation, name_of(config.data), warnings)
