"""Choosing every policy's settings, and the policy to recommend, without the test part."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from pagemig.core._spaces import Plane, Sites
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.policies import Plan, Stay
from pagemig.training._limited import tuned_under_limits, with_binding
from pagemig.training._rules import (
    best_of,
    discounts_to_try,
    later_half,
    tune_rules,
)
from pagemig.training._upfront_tuning import tune_upfront
from pagemig.training._validation import (
    WORTH_IT,
    block_costs,
    clearly_cheaper,
    sampled,
    total_costs,
)
from pagemig.workload._false_periods import fit_to_learn_from
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_FOR_THE_PLAN = 60_000  # steps
_FOR_A_WINDOW = 150_000
_WINDOWS = 3
_HESITANT = 0.7, 0.55, 0.4  # further weights, tried in turn where one below 1 has clearly paid
_A_HINT = 0.5  # standard errors
_ANY_SAVING = 0.9995  # by periods, the rule is often within a few percent of the optimum
# The hedge's threshold and credit in typical moves, by whether validation trusts the plan. Over a
# short run, a poor plan is often ahead by luck.
_MARKS = {True: (4.0, 8.0), False: (8.0, 16.0)}
# By periods, in moves between neighbouring hosts. One busy period may cost more than the low ones.
_MARKS_BY_PERIODS = (16.0, 64.0), (2.0, 8.0)


def tune(model: Model, workload: Workload, rules: Tuning | None = None) -> Model:
    """Give `model` the settings that were cheapest before the test part.

    `rules` is what `tune_rules` and `with_binding` gave, if those have run already.
    """
    if isinstance(model.space, Plane):
        return model
    workload = fit_to_learn_from(workload)
    if rules is None:
        rules = with_binding(model, workload, tune_rules(model.without_shared_limits(), workload))
    watching = replace(model, tuning=rules).beside(workload.seen)
    tuned = _tuned_alone(watching.without_shared_limits(), workload)
    if watching._limits_bind:
        tuned = tuned_under_limits(replace(watching, tuning=tuned.tuning), workload)
    else:
        tuned = _with_recommendation(tuned, workload)
    return replace(model, tuning=tuned.tuning)


def with_s_hat(model: Model, workload: Workload, form: str) -> Model:
    """Make the model write ŝ in this form, whatever validation says, and retune `robust_tuned`.

    "auto" keeps what the model's own training asked for. Counts and points have only one form.
    """
    if form == "auto":
        form = model.provenance.setting("s_hat") or "auto"
    has_forms = isinstance(model.space, Sites) and model.space.period is None
    is_so = model.tuning.predicted == form and model.tuning.caution < 1
    if form == "auto" or is_so or not has_forms or model.forecaster is None:
        return model
    workload, alone = fit_to_learn_from(workload), model.without_shared_limits()
    held_out, seen = (
        sampled(alone, part, _FOR_THE_PLAN) for part in (workload.validation, workload.train)
    )
    return replace(model, tuning=tune_upfront(alone, held_out, seen, form))


def _tuned_alone(model: Model, workload: Workload) -> Model:
    """Tune all but the rules, as if no object had to make room for another."""
    held_out = sampled(model, workload.validation, _FOR_THE_PLAN)
    if model.forecaster is not None:
        if model.space.period is None:
            model = _tune_plan(_with_discount(model, workload), held_out)
        else:
            model = _tune_plan_by_periods(model, held_out, workload)
        seen = sampled(model, workload.train, _FOR_THE_PLAN)
        model = replace(model, tuning=tune_upfront(model, held_out, seen))
    return model


def _with_recommendation(model: Model, workload: Workload) -> Model:
    """Price the policies on validation, and choose between `hedge` and `stay`."""
    held_out = sampled(model, workload.validation, _FOR_THE_PLAN)
    costs = block_costs(model, model.policies(), held_out, "validating")
    totals = {name: float(blocks.sum()) for name, blocks in costs.items()}
    learned = model.forecaster is not None and model.tuning.trust
    pays = learned and totals["hedge"] < WORTH_IT * totals["stay"]
    recommended = "hedge" if pays or _rule_pays(model, workload) else "stay"
    return _with(model, recommended=recommended, validation=totals)


def _with(model: Model, **settings: Any) -> Model:
    return replace(model, tuning=replace(model.tuning, **settings))


def _with_discount(model: Model, workload: Workload) -> Model:
    """Let `plan` discount the far future if that clearly pays, as where the requests are noisy.

    The gain is small, so the later training part counts too. There the forecast is too good, which
    can only speak against a discount.
    """
    stretches = workload.stretches(workload.test_start // 3, workload.test_start)
    plans = {"plain": Plan(), "discounted": Plan(discount=model.horizon)}
    costs = block_costs(model, plans, sampled(model, stretches, _FOR_THE_PLAN), "tuning the plan")
    pays = clearly_cheaper(costs["discounted"], costs["plain"], _ANY_SAVING, _A_HINT)
    return _with(model, discount=float(model.horizon) if pays else None)


def _tune_plan(model: Model, held_out: list[Stretch]) -> Model:
    """Choose what `plan` plans over, and how far the hedge trusts it against the rule."""
    # The first is the plain one. The best of nine is often just the luckiest, so it must be clear.
    grid = list(product(("expected", "sharpened", "predicted"), (1.0, 1.2, 0.85)))
    rivals = {
        str(i): Plan(*settings, discount=model.tuning.discount) for i, settings in enumerate(grid)
    }
    rule = model.tuning.guarded_rule(model.horizon).rule
    costs = block_costs(model, rivals | {"rule": rule}, held_out, "tuning the plan")
    best = min(rivals, key=lambda name: costs[name].sum())
    best = best if clearly_cheaper(costs[best], costs["0"]) else "0"
    over, weight = grid[int(best)]
    # A plan moves as soon as the expected gain repays that. Where a few more requests would tell
    # much, waiting is worth more, and a lower weight stands in for it.
    for lower in _HESITANT if weight < 1 else ():
        plan = {str(lower): Plan(over, lower, discount=model.tuning.discount)}
        costs |= block_costs(model, plan, held_out, "tuning the plan")
        if costs[str(lower)].sum() >= costs[best].sum():
            break
        best, weight = str(lower), lower
    # Where the rule is close to the optimum, a tenth of the way there is worth having too.
    share = max(WORTH_IT, 0.9 + 0.1 * costs["opt"].sum() / (costs["rule"].sum() or 1))
    trust = clearly_cheaper(costs[best], costs["rule"], share)
    model = _with(model, over=over, weight=weight, trust=trust)
    hops = _typical_move(model, held_out) / model.space.spacing
    threshold, credit = _MARKS[trust]
    return _with(model, threshold=threshold * hops, credit=credit * hops)


def _tune_plan_by_periods(model: Model, held_out: list[Stretch], workload: Workload) -> Model:
    """Choose the plan's discount, whether the hedge trusts the plan, and how soon it switches."""
    discounts = discounts_to_try(model)
    plans = [Plan(discount=discount) for discount in discounts]
    best = best_of(model, plans, later_half(model, workload), workload)
    rivals = {"plan": plans[best], "rule": model.tuning.guarded_rule(model.horizon).rule}
    costs = block_costs(model, rivals, held_out, "tuning the plan")
    trust = clearly_cheaper(costs["plan"], costs["rule"], share=_ANY_SAVING)
    options = [
        _with(model, discount=discounts[best], trust=trust, threshold=threshold, credit=credit)
        for threshold, credit in _MARKS_BY_PERIODS
    ]
    hedges = [option.policy("hedge") for option in options]
    return options[int(np.argmin(total_costs(model, hedges, held_out, "tuning the hedge")))]


def _typical_move(model: Model, stretches: list[Stretch]) -> float:
    """Measure how far the demand shifts within 2·D requests, or at least to the next host."""
    sites, lag = model.space, int(2 * model.D)
    hosts = (sites.nearest[stretch.places] for stretch in stretches)
    shifts = np.concatenate([sites.distances[path[:-lag], path[lag:]] for path in hosts])
    return max(sites.spacing, float(shifts.sum()) / max(1, len(shifts)))


def _rule_pays(model: Model, workload: Workload) -> bool:
    """Tell whether the guarded rule beats never moving, over windows as long as the test part.

    One short window can fall inside one phase of the traffic, where nothing beats staying.
    """
    end = workload.test_start
    length = min(len(workload.steps) - end, end // 2)
    windows = [
        window
        for first in np.linspace(0, end - length, _WINDOWS).astype(int)
        for window in sampled(model, workload.stretches(first, first + length), _FOR_A_WINDOW)
    ]
    if not windows:
        return False
    rivals = [model.tuning.guarded_rule(model.horizon), Stay()]
    moving, staying = total_costs(model, rivals, windows, "validating")
    return moving < WORTH_IT * staying
