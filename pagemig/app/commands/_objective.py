"""The figure that a job gives to a sweeper such as Optuna. It is never one of the test part."""

from pagemig.app._schema import Job
from pagemig.core._errors import InputError
from pagemig.model._model import Model
from pagemig.training import _parts
from pagemig.training._config import FIGURES_OF_VALIDATION, figure_name
from pagemig.training._fitting import judge_for
from pagemig.workload._workload import Workload


def optimized(job: Job, model: Model, workload: Workload) -> dict[str, float]:
    """Give the entry "optimized" of a job's row: the figure that `optimize=` names."""
    config, figures = job.config, model.tuning.ratios
    if config.optimize is None and not job.in_sweep:
        return {}
    name = figure_name(config.optimize or ("hedge" if figures else "val_ratio"))
    if losses := [epoch["val_loss"] for epoch in model.provenance.epochs if "val_loss" in epoch]:
        figures["val_loss"] = min(losses)
    if name not in figures and model.forecaster is not None:
        paper = _parts.with_fallback(_parts.lineup(config), config.robust.fallback, model).paper
        figures |= judge_for(model, workload, paper)(model.forecaster)
    if name not in figures and config.optimize is not None:
        raise InputError(
            f"this model has no figure {name} on validation: set optimize= to one of "
            f"{', '.join(known for known in FIGURES_OF_VALIDATION if known in figures) or 'none'}"
        )
    return {"optimized": figures[name]} if name in figures else {}
