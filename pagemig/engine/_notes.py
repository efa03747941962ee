"""What live use notes of each object, to explain its last decision and to look ahead."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import RowTable


class Notes(RowTable):
    """A row for each object. Nothing in it sways a decision.

    | Column | Content |
    | --- | --- |
    | `scores` | (hosts,) what its last decision expected to pay at each, without the move there |
    | `source`, `leader`, `time` | Its host before that decision, whom a hedge followed, and when |
    | `next` | By periods, the forecast of its next one for so many `groups`, or NaN |
    """

    def __init__(self, sites: Sites, groups: int) -> None:
        super().__init__(
            {
                "scores": np.full(len(sites), np.nan),
                "source": -1,
                "leader": np.int8(-1),
                "time": NO_TIME,
                "next": np.full(groups if sites.period else 0, np.nan, np.float32),
            }
        )

    def decided(
        self, rows: Array, scores: Array, sources: Array, leaders: Array | int, times: Array | int
    ) -> None:
        """Keep the figures of these objects' decisions."""
        self["scores"][rows], self["source"][rows] = scores, sources
        self["leader"][rows], self["time"][rows] = leaders, times

    @property
    def keeps_forecasts(self) -> bool:
        """Whether the column `next` is in use."""
        return self["next"].shape[1] > 0

    def forecast(self, batch: Batch, after_each_step: Array) -> None:
        """Keep the (steps, groups) forecast that followed each object's last step."""
        self["next"][batch.rows] = after_each_step[batch.offsets[1:] - 1]
