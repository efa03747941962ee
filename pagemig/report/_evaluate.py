"""`pagemig.evaluate`"""

from collections.abc import Callable
from typing import Any

from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.replay._replay import replay
from pagemig.report._false_periods import false_period_warnings
from pagemig.report._result import Result
from pagemig.training import _parts
from pagemig.training._coarseness import hidden_gain
from pagemig.training._reuse import Match, as_asked
from pagemig.training._task import Task, task_of
from pagemig.training._train import ready_to_train, trained
from pagemig.workload._doubts import doubts_about
from pagemig.workload._source import name_of


def evaluate(log: Any = None, **settings: Any) -> Result:
    """Replay the last part of `log` under every policy. Nothing is written.

    Args:
        log: A path, a DataFrame or a `Trace`. Without one, `data=` names a bundled or generated
            trace; the default is "harbor".
        **settings: Those of `train`, which runs first unless `model=` is a trained `Model`.
            `policies=` adds policies by name, as in `policies={"mine": Counter()}`.

    Returns:
        The costs, the recommendation and the figures. Print it, or call its `save`.

    Raises:
        InputError: The log, a table or a setting cannot be used, the test part is shorter than the
            horizon, or the given model does not fit the log or has seen its test part.
    """
    return evaluated(task_of(log, settings), _trained_now)


def _trained_now(task: Task) -> Match:
    workload = ready_to_train(task)
    return Match(trained(task, workload), workload, [])


def model_for(task: Task, obtain: Callable[[Task], Match]) -> Match:
    """Give the model that the user named, or else the one that `obtain` gives."""
    named = task.named_model()
    return obtain(task) if named is None else as_asked(task, named)


def evaluated(task: Task, obtain: Callable[[Task], Match]) -> Result:
    """Carry out an evaluation. `obtain` trains or finds a model, unless the task names one."""
    config = task.config
    comparison = _parts.comparison(config)
    if config.robust.fallback != "timetable":  # a wrong name is reported before any training
        _parts.with_fallback(comparison, config.robust.fallback, Model(Plane(), config.D, 1, None))
    match = model_for(task, obtain)
    comparison = _parts.with_fallback(comparison, config.robust.fallback, match.model)
    evaluation = replay(match.workload, match.model, comparison, config.scheduler)
    warnings = doubts_about(match.workload, match.model.D, config.data.rate is not None)
    warnings += match.warnings
    if evaluation.rolling is not None:
        costs = {name: paid["cost"] for name, paid in evaluation.rolling.totals().items()}
        warnings += hidden_gain(match.model, match.workload, costs, task.source.folded)
        warnings += false_period_warnings(evaluation, comparison)
    return Result(evaluation, name_of(config.data), warnings)
