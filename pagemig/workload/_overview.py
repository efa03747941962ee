"""A workload in a few lines, for `inspect` and the report."""

import numpy as np

from pagemig.core._errors import listed
from pagemig.core._spaces import Sites
from pagemig.readers._trace import Trace
from pagemig.workload._workload import Workload


def trace_facts(trace: Trace) -> dict[str, str]:
    facts = {}
    if trace.columns:
        facts["columns"] = ", ".join(f"{role} ← {name!r}" for role, name in trace.columns.items())
    facts["requests"] = f"{len(trace):,}"
    facts["objects"] = f"{len(trace.objects.names):,}: {listed(trace.objects.names, 5)}"
    if trace.times is not None:
        first, last = trace.times[[0, -1]].view("M8[ns]").astype("M8[s]")
        days = (last - first) / np.timedelta64(1, "D")
        facts["time span"] = f"{first}Z to {last}Z ({days:,.1f} days)"
    return facts


def site_facts(sites: Sites) -> dict[str, str]:
    return {
        "sites": f"{len(sites):,}: {listed(sites.names, 5)}",
        "distances": f"{sites.spacing:.4g} to a typical neighbour, {sites.diameter:.5g} at most",
    }


def overview(workload: Workload) -> dict[str, str]:
    sites = site_facts(workload.space) if isinstance(workload.space, Sites) else {}
    parts = np.diff([0, workload.train_end, workload.test_start, len(workload.trace)])
    split = "{:,} train, {:,} validate, {:,} test".format(*parts)
    return trace_facts(workload.trace) | sites | {"split": split}
