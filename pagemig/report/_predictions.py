"""The table of the predicted sequence ŝ beside the true sequence s."""

from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._spaces import Plane
from pagemig.core._trace import NO_TIME, Labels
from pagemig.replay._results import Evaluation


def predictions(evaluation: Evaluation) -> pd.DataFrame | None:
    """Build `Result.predictions`, with names as categories. Without a forecaster there is none."""
    listed = [kept for kept in evaluation.upfront.kept if kept.listed]
    if not listed:
        return None
    workload, space, horizon = evaluation.workload, evaluation.model.space, evaluation.model.horizon
    stretches = {stretch.name: stretch for stretch in workload.test}
    rows = np.concatenate(
        [stretches[kept.id.object].rows[kept.episode.first :][:horizon] for kept in listed]
    )
    steps = workload.steps
    times = np.full(len(rows), NO_TIME) if steps.times is None else steps.times[rows]
    table = pd.DataFrame(
        {
            "object": Labels(steps.objects.codes[rows], steps.objects.names).column(),
            "episode": np.repeat([kept.id.number for kept in listed], horizon),
            "step": np.tile(np.arange(horizon) + 1, len(listed)),
            "time": pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC"),
        }
    )
    true = np.concatenate([kept.episode.requests for kept in listed])
    predicted = np.concatenate([np.asarray(kept.episode.predicted) for kept in listed])
    if isinstance(space, Plane):
        points = np.hstack([true, predicted])
        return table.join(pd.DataFrame(points, columns=["x", "y", "predicted_x", "predicted_y"]))

    def named(origins: Any) -> Any:
        return Labels(origins, space.origins.names).column()

    if space.period is None:
        return table.assign(request=named(true), predicted=named(predicted))
    periods, origins = np.nonzero((true > 0) | (predicted > 0))
    table = table.iloc[periods].reset_index(drop=True)
    return table.assign(
        origin=named(origins),
        requests=true[periods, origins],
        predicted=predicted[periods, origins],
    )
