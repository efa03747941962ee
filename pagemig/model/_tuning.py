"""The settings that training chose for the policies, and the policies that they make."""

from dataclasses import dataclass, field
from typing import Any

from pagemig.core._spaces import Period
from pagemig.core.demand._seasons import Learning
from pagemig.policies import (
    CoinFlip,
    Consecutive,
    Decay,
    DynamicLocalMin,
    FirstTouch,
    Fixed,
    Hedge,
    MoveToMin,
    Plan,
    Policy,
    Stay,
    Timetable,
    Westbrook,
    WorkFunction,
)
from pagemig.policies._hedge import Guarded
from pagemig.policies._rows import with_headroom

PATIENCE = 8.0  # what training sets `Tuning.patience` to
_SHORT_MEMORY = 4.0  # periods; such an average needs no bound, and is there to follow a surge


@dataclass(frozen=True)
class Tuning:
    """The settings that were chosen on the training and validation parts.

    A field's default is what a stored model means if its format lacks the field.
    """

    # For the upfront protocol.
    predicted: str = "central"  # how ŝ is written: "matched", "likeliest", or in format 1 "central"
    caution: float = 0.0  # the share of the forecast that ŝ puts on the last request instead
    robust: dict[str, Any] = field(default_factory=dict)  # the arguments of `robust_tuned`
    # For `Decay` and `Consecutive`.
    memory: float | None = None  # the steps over which the average fades
    horizon: float | None = None  # the steps within which a move must pay
    count: int = 2  # the requests in a row from one site that cause a move
    # For `Timetable`. The forecasters' tables go by `cycles`, `surge` and `follows_clock` too.
    smoothing: float = 2.0  # the weeks that the day's table counts for beside the week's
    table_discount: float | None = None  # a cost so many periods ahead counts 1/e
    cycles: float = 64.0  # the days or weeks over which a mean fades
    surge: float | None = None  # a period counts for at most so many times the usual volume
    follows_clock: bool = False  # whether the tables shift by an hour when the traffic has
    decay_surge: float | None = None  # as `surge`, for `Decay`
    # For `Plan`.
    over: str = "expected"  # what it plans on: "expected", "sharpened" or "predicted" costs
    weight: float = 1.0  # future costs count so many times
    discount: float | None = None  # as `table_discount`
    # Under a capacity, each policy's headroom, if not 1: the multiple of the loads' mean error that
    # it allows for. The field has the name that stored models and results.json know.
    doubts: dict[str, float] = field(default_factory=dict)
    limits_bind: bool = True  # whether the rules, left alone, broke the model's shared limits
    # For `Hedge`, which explains the last four.
    rule: str = "decay"  # what it follows when not the plan: "decay", "timetable" or "fixed"
    cautious: list[float] | None = None  # the memory and horizon of "decay" as that rule
    threshold: float = 2.0  # the plan's extra cost at which the rule takes over, in short moves
    credit: float = 8.0  # the most that earlier savings count for, in short moves
    trust: bool = True  # whether the plan leads first
    patience: float | None = None  # the extra cost at which the guard takes over, in longest moves
    # The outcome.
    recommended: str = "stay"  # or "hedge"
    validation: dict[str, float] = field(default_factory=dict)  # each policy's cost there

    @property
    def ratios(self) -> dict[str, float]:
        """Each policy's cost over the optimum on validation."""
        costs = self.validation
        return {name: cost / costs["opt"] for name, cost in costs.items() if costs["opt"]}

    @property
    def learning(self) -> Learning:
        """How the tables of the seasons learn."""
        return Learning(self.cycles, self.surge, self.follows_clock)

    def timetable(self, horizon: int) -> Timetable:
        """Make the tuned timetable of a model with this horizon."""
        table = Timetable(horizon, self.smoothing, *self.learning, self.table_discount)
        return with_headroom(table, self.doubts.get("timetable", 1.0))

    def decay(self, for_the_hedge: bool = False) -> Decay:
        """Make the tuned fading average, or the steadier one that the hedge has as its rule."""
        memory, horizon = self.memory, self.horizon
        if for_the_hedge and self.cautious:
            memory, horizon = self.cautious
        forgets_soon = memory is None or memory <= _SHORT_MEMORY
        decay = Decay(memory, horizon, None if forgets_soon else self.decay_surge)
        return with_headroom(decay, self.doubts.get("decay", 1.0))

    def guarded_rule(self, horizon: int) -> Guarded:
        """Make the hedge as it is without a forecaster: its rule, guarded against losses."""
        rule: Policy = self.decay(for_the_hedge=True)
        if self.rule == "timetable":
            rule = self.timetable(horizon)
        if self.rule == "fixed":
            rule = Fixed()
        return Guarded(rule, PATIENCE)

    def policies(
        self, forecast: bool, period: Period | None, horizon: int, every: int, seed: int
    ) -> dict[str, Policy]:
        """Make every online policy by name. `plan` is among them only if there is a `forecast`."""
        alone = self.guarded_rule(horizon)
        found: dict[str, Policy] = {"hedge": alone}
        if forecast:
            plan = Plan(self.over, self.weight, every, self.discount)
            plan = with_headroom(plan, self.doubts.get("plan", 1.0))
            settings = self.threshold, self.credit, self.trust, self.patience
            found = {"hedge": Hedge(plan, alone.rule, None, *settings), "plan": plan}
        found["decay"] = self.decay()
        if period is not None:
            table = self.timetable(horizon)
            others = {"work_function": WorkFunction(), "fixed": Fixed(), "stay": Stay()}
            return found | {"timetable": table} | others
        return found | {
            "consecutive": Consecutive(self.count),
            "first_touch": FirstTouch(),
            "work_function": WorkFunction(),
            "dynamic_local_min": DynamicLocalMin(),
            "move_to_min": MoveToMin(),
            "westbrook": Westbrook(seed),
            "coin_flip": CoinFlip(seed),
            "fixed": Fixed(),
            "stay": Stay(),
        }
