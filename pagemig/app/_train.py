"""pagemig train"""

from dataclasses import asdict, replace
from pathlib import Path

from pagemig.app import _data, _parts
from pagemig.app._folders import model_folder
from pagemig.app._schema import Config, Job
from pagemig.app._terminal import say, show_notes
from pagemig.app._tracking import tracked
from pagemig.core._errors import InputError
from pagemig.core._files import locked
from pagemig.core._spaces import Sites
from pagemig.model._model import Model
from pagemig.model._provenance import describe
from pagemig.model._storage import save_model
from pagemig.replay._replay import check_length
from pagemig.training._fitting import fit
from pagemig.workload._workload import Workload


def run(job: Job) -> None:
    config: Config = job.config
    if config.model_path is not None:
        raise InputError("model_path names a model to evaluate: to train elsewhere, set models_dir")
    _parts.forecaster(config.model)  # a wrong setting is reported before the log is read
    workload = _data.load(config.data).workload()
    show_notes(workload.notes)
    folder = model_folder(config)
    with locked(folder):
        train(config, workload, folder)


def train(config: Config, workload: Workload, folder: Path) -> Model:
    """Fit a model, log its training, and save it in `folder`."""
    check_length(workload, config.steps)
    forecaster = _parts.forecaster(config.model)
    if forecaster is not None:
        forecaster.bind(workload.space, config.D, config.steps)  # refuses before a run is opened
    everything = asdict(config) | {"horizon": config.steps}
    settings = {key: everything[key] for key in ("data", "model", "D", "horizon", "seed")}
    say(f"training {folder.name} on {workload.train_end:,} requests")
    with tracked(config.mlflow_experiment, f"train {folder.name}", "train", settings) as run:
        scores: dict[int, float] = {}

        def log(epoch: int, figures: dict[str, float]) -> None:
            run.metrics((epoch, figures))
            scores[epoch] = figures.get("score", 0.0)

        model = fit(workload, forecaster, config.D, config.steps, config.seed, log)
        about = {
            "settings": settings,
            "trained_on": describe(workload),
            "site_notes": list(workload.space.notes) if isinstance(workload.space, Sites) else [],
            "mlflow": {"experiment_id": run.experiment_id, "run_id": run.id},
        }
        model = replace(model, about=about)
        files = save_model(model, folder)
        costs = model.tuning.validation
        ratios = {name: cost / costs["opt"] for name, cost in costs.items() if costs["opt"]}
        run.metrics((0, {"validation_ratio": ratios}))
        run.files(files, "model")
    if scores:
        say(f"kept epoch {min(scores, key=scores.__getitem__)} of {len(scores)}")
    if shown := [f"{n} {ratios[n]:.3f}" for n in ("hedge", "plan", "decay", "stay") if n in ratios]:
        say(f"cost over the optimum on validation: {', '.join(shown)}")
    if model.forecaster is not None and costs and not model.tuning.trust:
        say(
            "on validation the model adds nothing clear (a saving under 1%, or one that may be "
            "luck), so hedge will start on the rule"
        )
    say(f"model:  {folder}\nMLflow: {run.link}")
    return model
