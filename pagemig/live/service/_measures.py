"""What the service's metrics are, and their values at one moment."""

import math
from collections.abc import Mapping

import numpy as np

from pagemig.core._arrays import Array
from pagemig.engine._placement import REASONS
from pagemig.live._fleet import Fleet
from pagemig.live._restrictions import PAUSED, UNMANAGED
from pagemig.live.service._ledger import Ledger
from pagemig.live.service.moves._mover import Mover

Values = float | Mapping[str, float] | None  # one value, one for each label, or not known

# The name of each metric after "pagemig_", its label, and its help text.
METRICS = {
    "objects": ("host", "Objects on the host, or with a copy on it."),
    "objects_assumed": ("", "Objects whose position nothing has confirmed."),
    "objects_managed": ("", "Objects that may be moved: all, or those that manage_file names."),
    "objects_stuck": ("", "Objects that should leave a drained or forbidden host, and cannot."),
    "drained": ("host", "1 if the host is drained."),
    "load": ("host", "Requests that the host served in the last period."),
    "capacity": ("host", "Requests that the host can serve in a period."),
    "slots": ("host", "The most that the sizes of the host's objects may add up to."),
    "slots_used": ("host", "The sum of the sizes of the host's objects."),
    "requests_total": ("host", "Requests that the host has served."),
    "moves_total": ("why", "Moves that were made, or in a dry run printed."),
    "moves_failed_total": ("", "Moves whose command failed."),
    "moves_waiting": ("", "Objects that wait for their move to start."),
    "moves_running": ("", "Moves that are under way."),
    "periods_total": ("", "Periods that were decided."),
    "q": ("", "The share of recent requests that the forecast put at the wrong origin."),
    "cost_total": ("kind", "The cost since the start, in the model's unit."),
    "cost_of_staying_total": ("kind", "The same had no object moved, or at the real positions."),
    "managed_cost_total": ("", "The cost of serving and moving the managed objects."),
    "managed_cost_of_staying_total": ("", "The same, had they not been moved."),
    "paused": ("", "1 while pause_file stops all moves."),
    "shadow": ("", "1 in a shadow run."),
    "skipped_lines_total": ("", "Lines of the input that could not be used."),
    "warnings_total": ("", "Warnings, whether shown or only counted."),
    "dry_run": ("", "1 if moves are printed and not made."),
    "last_period_age_seconds": ("", "Time since the end of the last period that was decided."),
    "last_input_age_seconds": ("", "Time since usable input last came, or since the start."),
    "healthy": ("", "1 if /healthz answers 200."),
}


def measure(
    fleet: Fleet, ledger: Ledger, mover: Mover | None, warnings: int, stuck: int
) -> dict[str, Values]:
    """Give the value of each metric but the last three, which change with the clock alone."""
    rows, terms = fleet.objects.all_rows(), fleet.engine.terms
    copies = terms.copies[fleet.objects.hosts[rows]]

    def by_host(values: Array) -> dict[str, float]:
        pairs = zip(fleet.hosts.names, values.tolist(), strict=True)
        return {host: value for host, value in pairs if math.isfinite(value)}

    return {
        "objects": by_host(np.bincount(copies.ravel(), None, len(fleet.hosts.names))),
        "objects_assumed": int((~fleet.objects.pinned[rows]).sum()),
        "objects_managed": len(rows) - int(fleet.restrictions.is_held(UNMANAGED, rows).sum()),
        "objects_stuck": stuck,
        "managed_cost_total": float(ledger.managed[0]),
        "managed_cost_of_staying_total": float(ledger.managed[1]),
        "paused": PAUSED in terms.holds,
        "shadow": fleet.shadow,
        "drained": by_host(fleet.engine.drained),
        "load": by_host(ledger.actual.last_load) if ledger.periods else None,
        "capacity": by_host(terms.limits.capacity) or None,
        "slots": by_host(terms.limits.slots) or None,
        "slots_used": by_host(terms.slots_used(fleet.objects.hosts)),
        "requests_total": by_host(ledger.actual.requests),
        "moves_total": dict.fromkeys(REASONS, 0) | ledger.moves,
        "moves_failed_total": 0 if mover is None else mover.failures,
        "moves_waiting": 0 if mover is None else mover.waiting,
        "moves_running": 0 if mover is None else mover.running,
        "periods_total": ledger.periods,
        "q": ledger.recent_q(),
        "cost_total": dict(ledger.actual.costs),
        "cost_of_staying_total": dict(ledger.staying.costs),
        "skipped_lines_total": ledger.skipped_lines,
        "warnings_total": warnings,
        "dry_run": mover is None,
    }
