"""Forecasters learn from request histories where the next requests will come from.

A forecaster takes an object's steps into a state, and gives what it expects of the steps ahead.
Start reading at `_base.py`, the interface. `network/` holds the LSTM, the GRU and
`TorchForecaster`, and `nets.py` two modules for that.
"""

from pagemig.core.demand._demand import Requests
from pagemig.forecast._base import Forecaster, Lesson, TrainingData
from pagemig.forecast._baselines import Markov, Persistence, Seasonal
from pagemig.forecast._boosting import Boosting
from pagemig.forecast.network._module import TorchForecaster
from pagemig.forecast.network._recurrent import GRU, LSTM

__all__ = [
    "GRU",
    "LSTM",
    "Boosting",
    "Forecaster",
    "Lesson",
    "Markov",
    "Persistence",
    "Requests",
    "Seasonal",
    "TorchForecaster",
    "TrainingData",
]
