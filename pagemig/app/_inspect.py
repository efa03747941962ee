"""pagemig inspect"""

from pagemig.app._schema import Job
from pagemig.app._terminal import say, show_facts, show_notes
from pagemig.core._spaces import Sites
from pagemig.readers._read_sites import read_sites
from pagemig.training._config import Config
from pagemig.workload._attach import attach, site_indices, sites_for
from pagemig.workload._overview import site_facts, trace_facts
from pagemig.workload._source import load

_ROWS = 5


def run(job: Job) -> None:
    config: Config = job.config
    data = config.data
    if data.sites is not None and data.path is None and "data" not in job.asked:
        _show_sites(read_sites(data.sites, encoding=data.encoding))
        return
    _, trace, sites, _ = load(data)
    show_facts(trace_facts(trace))
    rows = trace[:_ROWS].to_frame().dropna(axis=1, how="all")
    say(f"\n{rows.to_string(index=False)}\n")
    show_notes(trace.notes)
    if trace.points is not None:
        return
    if sites is None:
        sites = sites_for(trace, data.clusters, max(1, int(len(trace) * data.train_share)))
    _show_sites(sites)
    attach(trace, sites)  # these two raise if the log names a site that the table lacks
    if trace.placed is not None:
        site_indices(trace.placed, sites)


def _show_sites(sites: Sites) -> None:
    show_facts(site_facts(sites))
    show_notes(sites.notes)
