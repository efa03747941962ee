"""pagemig explain"""

import json
import os
from pathlib import Path

from pagemig.app._schema import Job
from pagemig.app._terminal import as_table, say, show_facts
from pagemig.core._errors import listed
from pagemig.live._explanation import Explanation, explain
from pagemig.live._state import read_state
from pagemig.report._text import amount
from pagemig.training import _parts

_PARTS = {
    "plan": "its plan, which goes by the model's forecast",
    "rule": "its rule, {rule}",
    "guard": "its guard, which goes by the latest requests, since the others have cost too much",
}
_LEGEND = """\
requests and recent cost: in an average {step} of late. A request counts for its best host.
forecast cost: what the policy expected to pay from then on. Only its differences count.
saving: the forecast cost that a move there would take off, less the cost of that move."""


def run(job: Job) -> None:
    """Print why the object is where it is. It takes no lock, as `status` takes none."""
    config = job.config
    path, forecaster = Path(os.path.expanduser(config.state)), _parts.forecaster(config.forecaster)
    fleet = read_state(path, None, forecaster, None)
    found = explain(fleet, config.object)
    if config.json:
        print(json.dumps(found._asdict() | {"hosts": [host._asdict() for host in found.hosts]}))
        return
    leader = found.leader and _PARTS[found.leader].format(rule=fleet.model.tuning.rule)
    show_facts(
        {
            "object": f"{listed([found.object])}, on {listed([found.site])}"
            + " in thought" * fleet.dry_run,
            "policy": found.policy + (f", led by {leader}" if leader else ""),
            "last decision": _decision(found),
            "last move": found.last_move or "none",
            "held back": "; ".join(found.held_back) or "by nothing",
        }
    )
    header = ["host", "requests", "recent cost", "forecast cost", "move cost", "saving", ""]
    rows = [
        [host.host, *map(_figure, host[1:-1]), host.barred or "here" * (host.host == found.site)]
        for host in found.hosts
    ]
    step = "request" if fleet.sites.period is None else "period"
    say(f"\n{as_table(header, rows)}\n\n{_LEGEND.format(step=step)}")


def _decision(found: Explanation) -> str:
    if found.previous is None:
        return "none is recorded yet"
    what = (
        "to stay" if found.previous == found.site else f"when it was on {listed([found.previous])}"
    )
    return f"{found.decided_at or 'the latest'}, {what}"


def _figure(value: float | None) -> str | None:
    return None if value is None else "-" * (value < 0) + amount(abs(value))
