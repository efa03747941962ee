"""Planning on what each hour of the day or the week has cost so far."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._prices import cost_rows
from pagemig.core._seasons import cycles_of, new_tables, seasonal_means
from pagemig.policies._base import PERIODS, Forecast, Policy
from pagemig.policies._plan import plan
from pagemig.policies._spans import spans_and_steps


class Timetable(Policy):
    """By periods: the planner, run `horizon` periods ahead on the object's own mean for each slot.

    The week's table leans on the day's, which counts for `smoothing` weeks. The tables go on
    learning, so the policy needs no training, only a history to be warmed on.
    """

    needs_sites = True
    _scope = PERIODS

    def __init__(self, horizon: int = 24, smoothing: float = 2.0) -> None:
        check_at_least("horizon", horizon, 1)
        check_at_least("smoothing", smoothing, 0)
        self.horizon, self.smoothing = int(horizon), float(smoothing)

    def reset(self) -> None:
        if self.space.period is None:
            raise InputError("timetable works by periods: set period=, such as period=1h")
        self._cycles = cycles_of(self.space.period)
        self._spans, self._ahead = spans_and_steps(self.horizon, self.space.period)
        # The clock counts the periods since the object's first, which is all that a slot needs.
        self.memory = new_tables(self._cycles, len(self.space)) | {"clock": np.zeros(1, np.int64)}
        self._per_host = np.eye(len(self.space))

    def warm(self, requests: Array) -> None:
        self._advance(requests, self._ahead[:0])

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        own = Forecast(self._advance(requests, self._ahead), self._spans)
        prices, steps = self._prices._replace(serve=self._per_host), np.arange(len(requests))
        return plan(prices, (1, 1.0, 1, 0), steps, own, self.position, np.empty(len(self.space)))

    def _skip(self, periods: int) -> None:
        self.memory["clock"] += periods
        super()._skip(periods)

    def _advance(self, counts: Array, steps: Array) -> Array:
        rows, own = cost_rows(counts, self.space.serve), self.memory
        rows[np.isnan(counts[:, 0])] = np.nan
        at = np.arange(len(rows))
        times = (own["clock"] + at) * self._cycles.period
        own["clock"] += len(rows)
        tables = own["means"], own["weights"]
        return seasonal_means(self._cycles, tables, self.smoothing, times, rows, at, steps)
