"""Doubts about how a log was read, which belong beside the headline."""

import numpy as np

from pagemig.readers.log._assemble import RATE_ADVICE
from pagemig.workload._workload import Workload

_WORTH_TELLING = 0.01  # the share of the requests that was left out


def doubts_about(workload: Workload, D: float, rate_was_set: bool) -> list[str]:
    """List the reader's warnings, what was left out if it is much, and a sign of rates."""
    trace = workload.trace
    doubts = list(trace.warnings)
    if trace.share_left_out > _WORTH_TELLING:
        reasons = "; ".join(f"{lost:,.0f} for {why}" for why, lost in trace.left_out.items())
        doubts.append(f"{trace.share_left_out:.1%} of the requests were left out: {reasons}")
    asked = rate_was_set or any(RATE_ADVICE in doubt for doubt in doubts)
    if trace.counts is not None and trace.period and not asked:
        busiest = workload.demand.volumes.max()
        # Whole counts may well be small. With fractions, a move must take ten such periods to pay.
        paying = D * workload.space.diameter / (workload.space.serve.max() or 1)  # requests
        if busiest < paying / (10 if np.any(trace.counts % 1) else 1000):
            doubts.append(
                f"no object has over {busiest:,.3g} requests in a period, which is tiny beside "
                f"D = {D:g}, so the counts may be requests a second: {RATE_ADVICE}"
            )
    return doubts
