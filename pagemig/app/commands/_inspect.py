"""pagemig inspect"""

from pagemig.app._schema import Job
from pagemig.app._terminal import say, show_facts, show_notes, warn
from pagemig.core._spaces import Sites
from pagemig.training._task import Task
from pagemig.workload._overview import period_facts, site_facts, trace_facts
from pagemig.workload._workload import attached

_ROWS = 5


def run(job: Job) -> None:
    """Print what was read from the log and the site table, and how."""
    task = Task(job.config, job.asked, {})
    data, source = task.config.data, task.source
    named = data.path or data.prometheus.url or "data" in job.asked
    if not named and data.sites is not None and source.table is not None:
        _show_sites(source.table, [])
        return
    trace = source.trace
    show_facts(trace_facts(trace))
    rows = trace[:_ROWS].to_frame().dropna(axis=1, how="all")
    say(f"\n{rows.to_string(index=False)}\n")
    show_notes(trace.notes)
    for warning in trace.warnings:
        warn(warning)
    sites, notes = task.space()
    if isinstance(sites, Sites):
        _show_sites(sites, notes)
        for name, place in source.located(sites).items():
            say(f"  {name!r} is {place}")
        steps, demand, _ = attached(trace, sites)  # raises if the log names a site that is unknown
        if sites.period is not None:
            show_facts(period_facts(sites.period, steps, demand))


def _show_sites(sites: Sites, notes: list[str]) -> None:
    show_facts(site_facts(sites))
    show_notes(dict.fromkeys([*sites.origins.notes, *sites.notes, *notes]))
