"""The pipeline, from a log of requests to the competitive ratio. Start reading here.

`train` teaches a forecaster to write the predicted sequence ŝ. `evaluate` hands ŝ to the dynamic
program and to Robust, and measures how the ratio follows the mismatch rate q. Only those two are
public. The commands call the steps below them, and add files and MLflow.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._limits import Limits
from pagemig.forecast import Forecaster
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.readers._predictions import Predictions, read_predictions
from pagemig.replay._protocol import run_rolling
from pagemig.report._answer import false_period_warning
from pagemig.report._evaluation import Evaluation
from pagemig.report._result import Result
from pagemig.training import _parts
from pagemig.training._fitting import EpochLog, fit_forecaster
from pagemig.training._limited import with_binding
from pagemig.training._preparation import ready_to_train, with_provenance
from pagemig.training._retraining import continued, with_successors
from pagemig.training._reuse import Match, as_asked
from pagemig.training._rules import tune_rules
from pagemig.training._task import Task, task_of
from pagemig.training._tuning import tune, with_s_hat
from pagemig.training._warnings import hidden_gain, reading_warnings
from pagemig.upfront._episodes import check_length
from pagemig.upfront._experiment import run_upfront
from pagemig.upfront._lineup import Lineup
from pagemig.upfront._results import check_names
from pagemig.workload._data_name import name_of
from pagemig.workload._false_periods import false_periods, fit_to_learn_from, without
from pagemig.workload._workload import Workload

__all__ = ["evaluate", "train"]


def train(log: Any = None, **settings: Any) -> Model:
    """Fit a forecaster on the first part of a log, and tune the policies. Nothing is written.

    Args:
        log: A path, a DataFrame or a `Trace`. Without it, `data=` names a built-in trace.
        **settings: The commands' settings, with their defaults, such as `D=10` or
            `data={"columns": {"object": "tenant"}}`. `sites=` is a path, a DataFrame or `Sites`.
            `model=` is a name, a dict such as `{"name": "gru", "hidden": 32}`, or a `Forecaster`.
            With `start_from=`, a trained model's forecaster learns on, from the whole log.

    Returns:
        The trained model. Without `start_from=`, it has not seen the log's test part.

    Raises:
        InputError: If a setting is unknown or out of range, or the log is unreadable or too short.
    """
    task = task_of(log, settings)
    if task.config.model_path is not None or "model" in task.given:
        raise InputError("that model is trained already: pass it to evaluate, or name a forecaster")
    if (earlier := task.first_model()) is not None:
        return continued(task, earlier)
    workload = ready_to_train(task)  # read the log; split it into training, validation and test
    return trained(task, workload)


def trained(task: Task, workload: Workload, log: EpochLog = lambda epoch, figures: None) -> Model:
    """Fit the model that a task asks for, and record how. `log` gets the figures of each epoch."""
    config, epochs = task.config, []

    def record(epoch: int, figures: dict[str, float]) -> None:
        epochs.append({"epoch": epoch} | {name: float(value) for name, value in figures.items()})
        log(epoch, figures)

    horizon, cooldown = task.horizon(workload), config.durations().cooldown
    limits = task.limits(workload)
    model = fit(workload, task.forecaster, config.D, horizon, config.seed, record, cooldown, limits)
    return with_provenance(with_s_hat(model, workload, config.s_hat), task, workload, epochs)


def fit(
    workload: Workload,
    forecaster: Forecaster | None,
    D: float,
    horizon: int,
    seed: int = 0,
    log: EpochLog = lambda epoch, figures: None,
    cooldown: int = 0,
    limits: Limits | None = None,
) -> Model:
    """Take the steps of training. None of them sees the test part."""
    untuned = Tuning(predicted="matched")
    model = Model(workload.space, D, horizon, None, untuned, cooldown=cooldown, limits=limits)
    workload = fit_to_learn_from(workload)

    # 1. Tune the rules that need no forecast. They are what the forecaster has to beat.
    rules = tune_rules(model.without_shared_limits(), workload)
    rules = with_binding(model, workload, rules)  # shared limits count only if those break them

    # 2. Fit the forecaster. After each epoch, q and the ratios are measured on validation.
    if forecaster is not None:
        model = fit_forecaster(model, forecaster, workload, rules, seed, log)

    # 3. Choose how ŝ is written, the settings of the other policies, and which one to recommend.
    return tune(model, workload, rules)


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


def evaluated(task: Task, obtain: Callable[[Task], Match]) -> Result:
    """Take the steps of an evaluation. `obtain` trains or finds a model if the task names none."""
    config = task.config
    lineup = _parts.lineup(config)
    if config.start_from is not None or "start_from" in task.given:
        raise InputError("start_from= is for training: to evaluate the like, set retrain_every=")

    # 1. Read the ŝ that was made elsewhere, if there is one. Otherwise the model will write it.
    given = None if task.predictions is None else read_predictions(task.predictions, config.data)

    # 2. Load or train the model, and read the log.
    model, workload, warnings = model_for(task, obtain)
    lineup = _parts.with_fallback(lineup, config.robust.fallback, model)

    # 3. Under `retrain_every`, let the forecaster go on learning, from the past only.
    model = with_successors(model, workload, config.durations().retrain_every, config.seed)

    # 4. Run both protocols on the test part.
    evaluation = backtest(workload, model, lineup, given, config.replan_every, config.scheduler)

    # 5. Look for reasons to doubt the outcome, and hand it all to the report.
    warnings = reading_warnings(workload, model.D, config.data.rate is not None) + warnings
    return Result(evaluation, name_of(config.data), warnings + _second_looks(task, evaluation))


def backtest(
    workload: Workload,
    model: Model,
    lineup: Lineup,
    given: Predictions | None = None,
    every: int = 1,
    scheduler: str | None = None,
) -> Evaluation:
    """Price every policy on the test part, under both protocols."""
    check_length(workload, model.horizon)
    check_names(lineup, model)

    # The paper's protocol: ŝ is written once, before each episode. See `upfront/_experiment.py`.
    upfront = run_upfront(workload, model, lineup, given, scheduler)

    # The protocol of live use: a fresh forecast and a fresh decision after every step.
    rolling = run_rolling(workload, model, lineup.online, lineup.paper.seed, every, scheduler)
    return Evaluation(workload, model, lineup, upfront, rolling)


def model_for(task: Task, obtain: Callable[[Task], Match]) -> Match:
    """Give the model that the user named, or else the one that `obtain` gives."""
    named = task.named_model()
    model, workload, warnings = obtain(task) if named is None else as_asked(task, named)
    return Match(with_s_hat(model, workload, task.config.s_hat), workload, warnings)


def _trained_now(task: Task) -> Match:
    workload = ready_to_train(task)
    return Match(trained(task, workload), workload, [])


def _second_looks(task: Task, evaluation: Evaluation) -> list[str]:
    """Try finer steps, and the log without the counts that look false. Warn of what that shows."""
    workload, model, lineup = evaluation.workload, evaluation.model, evaluation.lineup
    if evaluation.rolling is None:
        return []
    costs = {name: paid["cost"] for name, paid in evaluation.rolling.totals().items()}
    warnings = hidden_gain(model, workload, costs, task.source.folded)
    if periods := false_periods(workload):
        workload = without(workload, periods)
        model, every = tune(model, workload), task.config.replan_every
        rolling = run_rolling(workload, model, lineup.online, lineup.paper.seed, every)
        other = replace(evaluation, workload=workload, model=model, rolling=rolling)
        warnings.append(false_period_warning(periods, evaluation, other))
    return warnings
