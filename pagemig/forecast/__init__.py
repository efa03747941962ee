"""Forecasters learn from request histories where the next requests will come from."""

from pagemig.forecast._base import Forecaster, Lesson
from pagemig.forecast._baselines import Markov, Persistence, Seasonal
from pagemig.forecast._boosting import Boosting
from pagemig.forecast._recurrent import GRU, LSTM
from pagemig.workload._stretch import Requests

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
]
