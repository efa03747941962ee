"""Single requests: where one object's requests came from, and where it was kept."""

import numpy as np

from pagemig.policies._hedge import LEADERS
from pagemig.replay._results import Evaluation, Rolling
from pagemig.report.figures._canvas import COLOURS, Picture, canvas, short, site_axis

_REQUESTS = 1200
_MOST_LABELS = 40


def timeline(evaluation: Evaluation, rolling: Rolling) -> Picture:
    """Draw the costliest object, around the first time that the hedge fell back."""
    workload, name = evaluation.workload, evaluation.model.tuning.recommended
    stretch = workload.test[rolling.by_object("opt").argmax()]
    rows = stretch.rows - workload.test_start
    leaders = rolling.leaders[rows] if name == "hedge" else None
    usual = LEADERS.index("plan" if "plan" in rolling.names else "rule")
    first = 0 if leaders is None else max(0, int((leaders > usual).argmax()) - _REQUESTS // 2)
    shown = slice(first, first + _REQUESTS)
    x, requests = np.arange(len(rows))[shown], workload.space.nearest[stretch.places[shown]]
    best, chosen = (rolling.positions[policy][rows[shown]] for policy in ("opt", name))
    used = np.unique([requests, best, chosen])
    with canvas(size=(11, 2.2 + 0.11 * min(len(used), _MOST_LABELS))) as ((axis,),):
        level = site_axis(axis, workload.space, used, _MOST_LABELS)
        axis.scatter(x, level[requests], 7, COLOURS["faint"], lw=0, label="request")
        axis.step(x, level[best] + 0.12, c=COLOURS["opt"], lw=1, where="post", label="optimum")
        axis.step(x, level[chosen] - 0.12, c=COLOURS["chosen"], lw=1.8, where="post", label=name)
        for number, leader in enumerate(LEADERS):
            if number > usual and leaders is not None and (led := leaders[shown] == number).any():
                style = {"color": COLOURS[leader], "alpha": 0.2, "lw": 0}
                label = f"fell back to the {leader}"
                axis.fill_between(x, -0.5, len(used) - 0.5, where=led, label=label, **style)
        axis.set_xlabel(f"test request of {short(stretch.name, 60)}")
        axis.figure.legend(loc="outside upper center", ncols=5)
    return axis.figure
