"""pagemig evaluate"""

import shlex
from dataclasses import asdict
from typing import Any

from pagemig.app import _data, _parts
from pagemig.app._choice import Choice, choose
from pagemig.app._schema import Config, Job
from pagemig.app._studies import run_study
from pagemig.app._terminal import nearby, say, show_facts, show_notes, warn
from pagemig.app._tracking import Run, route, tracked
from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.replay._replay import replay
from pagemig.replay._results import Upfront
from pagemig.report._report import amount, write_results

# These rows are in the files, but not on the terminal.
_UNPRINTED = {
    "rolling": {"consecutive", "work_function", "dynamic_local_min", "move_to_min", "coin_flip"},
    "upfront": {"stay"},
}


def run(job: Job) -> None:
    config: Config = job.config
    if config.experiment is not None:
        run_study(job)
        return
    contest = _parts.contest(config)
    source = _data.load(config.data)
    # A wrong fallback is reported before any training.
    _parts.with_fallback(contest, config.robust.fallback, Model(None, config.D, 1, None))
    choice = choose(job, source)
    model = choice.model
    show_notes(choice.workload.notes)
    for warning in choice.warnings:
        warn(warning)
    contest = _parts.with_fallback(contest, config.robust.fallback, model)
    evaluation = replay(choice.workload, model, contest, config.scheduler)

    own = model.about["settings"]["model"]
    labels = {"data": _data.name_of(config.data), "model": own["name"]}
    results = write_results(evaluation, job.folder, labels, choice.warnings)
    _show(results)
    settings = asdict(config) | {"model": own, "D": model.D, "horizon": model.horizon}
    name = f"evaluate {choice.folder.name}"
    facts = {"report": nearby(job.folder / "report.html"), "files": nearby(job.folder)}
    show_facts(facts | _going_live(choice))
    with tracked(config.mlflow_experiment, name, "evaluate", settings) as run:
        run.metrics((0, {key: results[key] or {} for key in ("upfront", "rolling")}))
        _log_curves(run, evaluation.upfront)
        _link_training(run, choice, results["answer"]["headline"])
        run.files(job.folder / name for name in results["files"])
    say(f"MLflow: {run.link}")


def _going_live(choice: Choice) -> dict[str, Any]:
    """The command that runs the recommended policy, where the saved model has one that moves."""
    policy = choice.model.tuning.recommended
    retuned = choice.model.about["settings"]["D"] != choice.model.D
    if isinstance(choice.model.space, Plane) or policy == "stay" or retuned:
        return {}
    return {"live": f"pagemig place model_path={shlex.quote(str(choice.folder))} policy={policy}"}


def _show(results: dict[str, Any]) -> None:
    lines = ["", f"{results['data']}, model {results['model']}, D = {results['D']:g}", ""]
    lines.append(f"{'policy':<20}{'cost':>14}{'ratio':>9}{'moves':>9}")
    protocols = [name for name in ("rolling", "upfront") if results[name]]
    for protocol in protocols:
        lines.append(protocol)
        for name, own in results[protocol]["policies"].items():
            if name not in _UNPRINTED[protocol]:
                ratio = "-" if own["ratio"] is None else f"{own['ratio']:.3f}"
                lines.append(f"  {name:<18}{amount(own['cost']):>14}{ratio:>9}{own['moves']:>9,}")
    lines.append("")
    lines += [f"{own}: {remark}" for own in protocols for remark in results["remarks"][own]]
    say("\n".join([*lines, "", results["answer"]["headline"], *results["answer"]["sentences"], ""]))


def _log_curves(run: Run, upfront: Upfront) -> None:
    """MLflow charts a series against its step: here q in thousandths, or the step ahead."""
    if not upfront.forecast:
        return
    curve = upfront.binned()
    ratios = curve[["follow", "lazy", "robust", "westbrook"]].to_dict("records")
    by_q = [
        (round(1000 * q), {"ratio_by_q": own}) for q, own in zip(curve["q"], ratios, strict=True)
    ]
    by_step = [(i + 1, {"q_by_step": q}) for i, q in enumerate(upfront.q_by_step.tolist())]
    run.metrics(*by_q, *by_step[:: len(by_step) // 200 + 1])


def _link_training(run: Run, choice: Choice, headline: str) -> None:
    trained = choice.model.about["mlflow"]
    link = route(trained["experiment_id"], trained["run_id"])
    run.tags(
        {
            "training_run": trained["run_id"],
            "mlflow.note.content": f"{headline} [The run that trained the model]({link})",
        }
    )
