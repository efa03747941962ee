"""How full the hosts get under the recommended policy, and what their limits cost."""

from typing import Any

import numpy as np

from pagemig.core._errors import counted, listed
from pagemig.replay._results import Rolling, Usage
from pagemig.report._evaluation import Evaluation
from pagemig.report._text import amount


def host_usage(evaluation: Evaluation) -> dict[str, Any] | None:
    """Write the part `hosts` of results.json. It needs periods on the clock."""
    rolling, name = evaluation.rolling, evaluation.model.tuning.recommended
    if rolling is None or (usage := rolling.usage(name)) is None:
        return None
    limits, bound = rolling.limits, rolling.bound
    by_host = {}
    for x, host in enumerate(evaluation.model.space.hosts.names):
        has_capacity, has_slots = np.isfinite([limits.capacity[x], limits.slots[x]])
        by_host[host] = {
            "mean_load": float(usage.loads[:, x].mean()),
            "peak_load": float(usage.loads[:, x].max()),
            "capacity": float(limits.capacity[x]) if has_capacity else None,
            "capacity_value": float(bound.capacity_values[x]) if bound and has_capacity else None,
            "most_slots_used": float(usage.slots[:, x].max()),
            "slots": float(limits.slots[x]) if has_slots else None,
            "slot_value": float(bound.slot_values[x]) if bound and has_slots else None,
        }
    if limits.shared:
        remarks = _under_limits(rolling, name, usage, by_host)
    else:
        remarks = _pile_up(name, usage) if len(evaluation.workload.test) > 1 else []
    return {
        "policy": name,
        "limits": limits.described(),
        "most_moves": int(usage.moves.max()),
        "by_host": by_host,
        "remarks": remarks,
    }


def _pile_up(name: str, usage: Usage) -> list[str]:
    """Say how full the fullest host gets, and which settings would prevent that."""
    totals = usage.loads.sum(axis=1)
    if not totals.any():
        return []
    typical = np.median(usage.loads.max(axis=1)[totals > 0] / totals[totals > 0])
    return [
        f"Under {name}, the fullest host serves {typical:.0%} of a typical period's requests. At "
        f"most, one host serves {usage.loads.max():,.0f} requests in a period and fills "
        f"{counted(round(usage.slots.max()), 'slot')}, and {int(usage.moves.max()):,} of the "
        "objects move at once. If that is too much, set capacity=, slots= or max_moves=."
    ]


def _under_limits(
    rolling: Rolling, name: str, usage: Usage, by_host: dict[str, dict[str, Any]]
) -> list[str]:
    """Say how the limits were kept, and where more room would help most."""
    limits, totals = rolling.limits, rolling.totals()
    lines = [f"The limits are {limits.described()}."]
    if limits.has_capacity:
        above = {policy: totals[policy]["above_capacity"] for policy in (name, "fixed")}
        shares = ", and ".join(f"{share:.1%} under {policy}" for policy, share in above.items())
        lines.append(f"The share of requests above capacity is {shares}.")
    lines.append(f"At most {int(usage.moves.max()):,} of the objects move in one period.")
    for key, unit in (("capacity_value", "request a period"), ("slot_value", "slot")):
        host = max(by_host, key=lambda host: by_host[host][key] or 0)
        if value := by_host[host][key]:
            lines.append(
                f"One more {unit} would help most on {listed([host])}: it would save about "
                f"{amount(value)} over the test part."
            )
    return lines
