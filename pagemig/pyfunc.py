"""MLflow's `pyfunc` flavour of a model, which writes ŝ for a frame of history.

Logged models name this module, so its name stays. Use it through `mlflow.pyfunc.load_model`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._errors import InputError
from pagemig.core._spaces import Plane
from pagemig.core._trace import Trace, one_object
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import SingleRequests
from pagemig.forecast import Forecaster
from pagemig.model._model import Model
from pagemig.readers.log._read_trace import read_trace
from pagemig.upfront._episodes import next_sequences
from pagemig.workload._workload import attached, by_object

__all__: list[str] = []


class _Predictor:
    def __init__(self, model: Model) -> None:
        if model.forecaster is None:
            raise InputError("this model has no forecaster, and so no ŝ: train one with model=lstm")
        self._model = model

    def predict(self, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Write ŝ for the `horizon` steps after each object's last one in a log.

        Returns:
            The columns `object`, `step` and `predicted`, as in predictions.csv. By periods there is
            `origin` too, and in the plane, whose log has `x` and `y`, `predicted_x` and
            `predicted_y`.
        """
        model, space = self._model, self._model.space
        demand: Demand
        if isinstance(space, Plane):
            points = model_input[["x", "y"]].to_numpy(float)
            steps, demand = Trace(one_object(len(points)), points=points), SingleRequests(points)
        else:
            steps, demand, _ = attached(self._read(model_input), space)
        lives = by_object(steps, demand, None)
        written = np.concatenate(next_sequences(model.beside(demand), lives))
        table = pd.DataFrame(
            {
                "object": np.repeat([life.name for life in lives], model.horizon),
                "step": np.tile(np.arange(model.horizon) + 1, len(lives)),
            }
        )
        if isinstance(space, Plane):
            return table.assign(predicted_x=written[:, 0], predicted_y=written[:, 1])
        names = np.array(space.origins.names)
        if space.period is None:
            return table.assign(predicted=names[written])
        periods, origins = np.nonzero(written)
        table = table.iloc[periods].reset_index(drop=True)
        return table.assign(origin=names[origins], predicted=written[periods, origins])

    def _read(self, frame: pd.DataFrame) -> Trace:
        """Read the frame as the training log was read, as far as it has the same columns."""
        provenance = self._model.provenance
        columns = {
            role: name for role, name in provenance.trained_on.columns.items() if name in frame
        }
        keys = "time_format", "timezone", "stamp", "rate", "decimal"
        settings = {key: provenance.setting(f"data.{key}") for key in keys}
        given = {key: value for key, value in settings.items() if value is not None}
        return read_trace(frame, columns=columns, **given)


def _load_pyfunc(path: str, model_config: Mapping[str, Any] | None = None) -> _Predictor:
    """Open the model for MLflow. A forecaster that is not built in must be given as an instance."""
    forecaster = (model_config or {}).get("forecaster")
    return _Predictor(
        Model.load(path, forecaster=forecaster if isinstance(forecaster, Forecaster) else None)
    )
