"""`hedge` and `robust_tuned` under a spoiled forecast, and what replanning less often costs."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks._common import fastest, folder_argument, real_traces, table
from pagemig import price, solve
from pagemig.core._arrays import Array
from pagemig.forecast import LSTM, Forecaster, Requests
from pagemig.forecast._base import State
from pagemig.model._model import Model
from pagemig.pipeline import backtest, fit
from pagemig.policies import Forecast
from pagemig.policies._spans import spans_and_steps
from pagemig.replay._rolling import Replay
from pagemig.upfront._lineup import Lineup
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_POLICIES = ["plan", "decay", "hedge"]
_UPFRONT = ["follow", "robust", "robust_tuned", "tuned_fallback"]
_SPOILED = {"good": (0, 0), "scrambled in the middle third": (1, 2), "scrambled": (0, 3)}


def replay(model: Model, stretch: Stretch, thirds: tuple[int, int], order: Array) -> Array:
    """Give the costs of the optimum and each policy, and how `hedge` spent the last sixth."""
    assert model.forecaster is not None
    (spans, steps), requests, n = (
        spans_and_steps(model.horizon, model.space),
        stretch.places,
        len(stretch.rows),
    )
    at = stretch.first + np.arange(n)
    chances = model.forecaster.advance(model.forecaster.new_state(), stretch.requests, at, steps)
    spoiled = slice(n * thirds[0] // 3, n * thirds[1] // 3)
    chances[spoiled] = chances[spoiled][:, :, order]
    setting = model.space, model.D, stretch.start
    paths = {"opt": solve(model.space, requests, model.D, stretch.start).positions}
    for name in _POLICIES:
        running = model.policy(name).start(*setting)
        running.warm(stretch.history)
        paths[name] = running.step(requests, Forecast(chances, spans))
    costs = [price(model.space, requests, path, *setting[1:]).cost for path in paths.values()]
    with_plan = (paths["hedge"] == paths["plan"])[n * 5 // 6 :]
    return np.array([*costs, with_plan.sum(), len(with_plan)])


def spoiled(name: str, workload: Workload, model: Model) -> Iterator[list[str]]:
    """Yield rows for a forecast whose sites are shuffled in five ways, and trusted at first."""
    if not (tuning := model.tuning).trust:  # a trusted plan has marks half as far
        threshold, credit = tuning.threshold / 2, tuning.credit / 2
        model = replace(
            model, tuning=replace(tuning, trust=True, threshold=threshold, credit=credit)
        )
    orders = [np.random.default_rng(seed).permutation(len(model.space)) for seed in range(5)]
    for label, thirds in _SPOILED.items():
        runs = (replay(model, s, thirds, order) for s in workload.test for order in orders)
        best, *costs, together, count = np.sum(list(runs), axis=0)
        ratios = (f"{cost / best:.3f}" for cost in costs)
        yield [name, f"{model.D:g}", label, *ratios, f"{together / count:.0%}"]


class Scrambled(Forecaster):
    """A trained forecaster whose sites are shuffled."""

    def __init__(self, inner: Forecaster, order: Array) -> None:
        self.inner, self.order = inner, order

    def new_state(self) -> State:
        return self.inner.new_state()

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        return self.inner.advance(state, requests, at, steps)[:, :, self.order]


def scrambled_upfront(name: str, workload: Workload, model: Model) -> list[str]:
    """Give a row of upfront ratios, as the mean over the same five shuffles."""
    assert model.forecaster is not None
    rows = []
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(len(model.space))
        misled = replace(model, forecaster=Scrambled(model.forecaster, order))
        upfront = backtest(workload, misled, Lineup()).summary()["upfront"]
        ratios = [upfront["policies"][policy]["ratio"] for policy in _UPFRONT]
        rows.append([*ratios, upfront["tuned_fell_back"] / upfront["episodes"]])
    *ratios, share = np.mean(rows, axis=0)
    return [name, f"{model.D:g}", *(f"{ratio:.3f}" for ratio in ratios), f"{share:.0%}"]


def replanning(workload: Workload, model: Model) -> Iterator[list[str]]:
    """Yield the cost and the speed of `hedge` as it replans less and less often."""

    def run(ready: Replay) -> float:
        replayed = deepcopy(ready)
        return float(replayed.charge(replayed.run()["hedge"].hosts).cost.sum())

    best = sum(solve(model.space, s.places, model.D, s.start).cost for s in workload.test)
    slowest = 0.0
    for every in (1, 2, 4, 8, 16):
        ready = Replay(model, {"hedge": model.policy("hedge", every)}, workload.test, every)
        seconds, cost = fastest(partial(run, ready))
        slowest = slowest or seconds
        yield [str(every), f"{cost / best:.3f}", f"{slowest / seconds:.1f}×"]


def main() -> None:
    traces = real_traces(folder_argument(__doc__))
    cases = [("harbor", 20), ("vultures", 20)]
    models = {(n, D): fit(traces[n], LSTM(), D, 4 * D) for n, D in cases if n in traces}
    table(
        "Cost over the optimum",
        ["trace", "D", "forecast", *_POLICIES, "last sixth with plan"],
        (row for (name, _), model in models.items() for row in spoiled(name, traces[name], model)),
    )
    table(
        "Upfront, with a scrambled forecast",
        ["trace", "D", *_UPFRONT, "robust_tuned fell back"],
        (scrambled_upfront(name, traces[name], model) for (name, _), model in models.items()),
    )
    table(
        "hedge on harbor, D = 20",
        ["replan_every", "cost over the optimum", "speed"],
        replanning(traces["harbor"], models["harbor", 20]),
    )


if __name__ == "__main__":
    main()
