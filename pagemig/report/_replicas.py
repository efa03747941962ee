"""For replicated objects: what each step towards a better layout saves, and what moved."""

from typing import Any

import numpy as np

from pagemig.core._errors import counted
from pagemig.core._layouts import Layouts
from pagemig.report._evaluation import Evaluation


def replica_steps(evaluation: Evaluation) -> dict[str, Any] | None:
    """Write the part `replicas` of results.json, or give None where objects have one copy."""
    space, workload, rolling = evaluation.model.space, evaluation.workload, evaluation.rolling
    if not isinstance(space, Layouts) or rolling is None:
        return None
    before, test = (
        demand.totals(len(space.origins)) @ space.serve
        for demand in (workload.seen, workload.test_demand)
    )
    best, totals = int(before.argmin()), rolling.totals()
    costs = {
        "before": totals["actual"]["cost"] if "actual" in totals else float(test.mean()),
        "one_layout": float(test[best]),
        "own_layouts": totals["fixed"]["cost"],
        "moving": totals["hedge"]["cost"],
    }
    return {
        "copies": space.replication.replicas,
        "layouts": len(space),
        "one_layout": space.names[best],
        "costs": costs,
        "savings": {
            step: 1 - costs[step] / earlier if earlier else 0.0
            for step, earlier in zip(list(costs)[1:], costs.values(), strict=False)
        },
    }


def replica_sentences(evaluation: Evaluation) -> list[str]:
    """Say what the three steps save, and what hedge's moves consist of."""
    if (steps := replica_steps(evaluation)) is None or (rolling := evaluation.rolling) is None:
        return []
    one, own, moving = (
        f"saves {share:.1%}" if np.round(share, 3) >= 0 else f"loses {-share:.1%}"
        for share in (saving + 1e-12 for saving in steps["savings"].values())
    )
    before = "what really happened" if "actual" in rolling.names else "the average layout"
    changes, caveat = evaluation.steps.changes("hedge"), " The first ignores the limits."
    new = changes["new_copies"]
    return [
        f"Three steps, each over the one before. One layout for all objects, "
        f"{steps['one_layout']}, {one} over {before}. Each object's own fixed layout {own}. "
        f"Moving, with hedge, {moving}.{caveat * bool(rolling.limits)}",
        f"hedge makes {counted(changes['handovers'], 'handover')} of a leader, and "
        f"{new:,} new {'copy' if new == 1 else 'copies'}.",
    ]
