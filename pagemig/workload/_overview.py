"""A workload in a few lines, for `inspect` and the report."""

from itertools import pairwise

import numpy as np

from pagemig.core._durations import DAY
from pagemig.core._errors import counted, listed
from pagemig.core._globe import great_circle
from pagemig.core._layouts import Layouts
from pagemig.core._spaces import Period, Sites
from pagemig.core._trace import Trace
from pagemig.core.demand._demand import Demand
from pagemig.workload._workload import Workload


def trace_facts(trace: Trace) -> dict[str, str]:
    """Describe a log's columns, size, objects and time span, as labelled lines."""
    facts = {}
    if trace.columns:
        facts["columns"] = ", ".join(f"{role} ← {name!r}" for role, name in trace.columns.items())
    facts["requests"] = f"{len(trace):,}"
    if trace.counts is not None:
        facts["requests"] = f"{trace.counts.sum():,.0f}, as counts in {len(trace):,} rows"
    facts["objects"] = f"{len(trace.objects.names):,}: {listed(trace.objects.names, 5)}"
    if trace.times is not None:
        first, last = trace.times[[0, -1]].tolist()
        facts["time span"] = (
            f"{_instant(first)} to {_instant(last)} ({(last - first) / DAY:,.1f} days)"
        )
    return facts


def site_facts(sites: Sites) -> dict[str, str]:
    """Describe the sites, the hosts and their distances, as labelled lines."""
    if isinstance(sites, Layouts):
        replicas, reads, handover, write_share, *_ = sites.replication
        writes = "as the log says" if write_share is None else f"{write_share:.3g} of the requests"
        handing_over = "D" if handover is None else f"{handover:g}"
        return site_facts(sites.hosts) | {
            "copies": f"{replicas}, in {len(sites):,} layouts; reads={reads}",
            "writes": writes,
            "handover": f"{handing_over} times the distance",
        }
    origins = sites.origins
    facts = {"sites": f"{len(origins):,}: {listed(origins.names, 5)}"}
    if sites.names != origins.names:
        facts["hosts"] = f"{len(sites):,}: {listed(sites.names)}"
    points, unit = sites.coordinates, ""
    if points is not None and np.allclose(sites.distances[:1], great_circle(points[:1], points)):
        unit = " km"  # and not a measured cost
    facts["distances"] = (
        f"{sites.spacing:.4g}{unit} to a typical neighbour, {sites.diameter:.5g}{unit} at most"
    )
    return facts | ({"move overhead": f"{sites.overhead:g}"} if sites.overhead else {})


def period_facts(period: Period, steps: Trace, counts: Demand) -> dict[str, str]:
    """Describe the period, and the periods that are empty or unknown, as labelled lines."""
    if not period.timed or steps.times is None:
        return {"period": str(period)}
    objects = len(steps.objects.names)
    totals, starts = counts.volumes.reshape(-1, objects).sum(axis=1), steps.times[::objects]
    totals[~counts.known_steps()[::objects]] = np.nan
    gaps = [
        f"{counted(int(found.sum()), 'period')} {what}, the first at {_instant(starts[found][0])}"
        for what, found in {"with no requests": totals == 0, "not known": np.isnan(totals)}.items()
        if found.any()
    ]
    return {"period": f"{period} ({len(totals):,} in all)", "gaps": "; ".join(gaps) or "none"}


def _instant(time: int) -> str:
    return f"{np.datetime64(int(time), 'ns').astype('M8[s]')}Z"


def overview(workload: Workload) -> dict[str, str]:
    """Describe a workload's log, sites, period and split, as labelled lines."""
    facts, space = trace_facts(workload.trace), workload.space
    if isinstance(space, Sites):
        facts |= site_facts(space)
    if space.period is not None:
        facts |= period_facts(space.period, workload.steps, workload.demand)
    ends = 0, workload.train_end, workload.test_start, len(workload.steps)
    parts = (workload.size(*rows) for rows in pairwise(ends))
    return facts | {"split": "{} train, {} validate, {} test".format(*parts)}
