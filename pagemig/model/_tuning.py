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
from pagemig.policies._rows import doubting

PATIENCE = 8.0
_SHORT_MEMORY = 4.0  # periods; such an average needs no bound, and is there to follow a surge


@dataclass(frozen=True)
class Tuning:
    """The settings that were chosen on the training and validation parts.

    A field's default is what a stored model means if its format lacks the field.
    """

    predicted: str = "central"  # the form of ŝ: "matched" or "likeliest"; in format 1, also this
    caution: float = 0.0  # the share of that distribution that is put on the last request
    robust: dict[str, Any] = field(default_factory=dict)  # the settings of `robust_tuned`
    memory: float | None = None  # of `Decay`
    horizon: float | None = None  # of `Decay`
    count: int = 2  # of `Consecutive`
    smoothing: float = 2.0  # of `Timetable`, as are the next four
    table_discount: float | None = None
    cycles: float = 64.0
    surge: float | None = None
    follows_clock: bool = False
    decay_surge: float | None = None  # of `Decay`
    over: str = "expected"  # of `Plan`
    weight: float = 1.0  # of `Plan`
    discount: float | None = None  # of `Plan`
    doubts: dict[str, float] = field(default_factory=dict)  # under a capacity, by policy; else 1
    rule: str = "decay"  # of `Hedge`; or "timetable" or "fixed"
    cautious: list[float] | None = None  # the memory and horizon of the hedge's `Decay`
    threshold: float = 2.0  # of `Hedge`
    credit: float = 8.0  # of `Hedge`
    trust: bool = True  # of `Hedge`
    patience: float | None = None  # of `Hedge`
    recommended: str = "stay"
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
        return doubting(table, self.doubts.get("timetable", 1.0))

    def decay(self, cautious: bool = False) -> Decay:
        """Make the tuned fading average, or the steadier one that the hedge has as its rule."""
        memory, horizon = (cautious and self.cautious) or (self.memory, self.horizon)
        forgets_soon = memory is None or memory <= _SHORT_MEMORY
        decay = Decay(memory, horizon, None if forgets_soon else self.decay_surge)
        return doubting(decay, self.doubts.get("decay", 1.0))

    def guarded_rule(self, horizon: int) -> Guarded:
        """Make the hedge as it is without a forecaster: its rule, guarded against losses."""
        rule: Policy = self.decay(cautious=True)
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
            plan = doubting(plan, self.doubts.get("plan", 1.0))
            settings = self.threshold, self.credit, self.trust, self.patience
            found = {"hedge": Hedge(plan, alone.rule, None, *settings), "plan": plan}
        found["decay"] = self.decay()
        if period is not None:
            table = self.timetable(horizon)
            others = {"work_function": WorkFunction(), "fixed": Fixed(), "stay": Stay()}
            return found | {"timetable": table} | others
        return found | {
            "consecutive": Consecutive(self.count),
            "work_function": WorkFunction(),
            "dynamic_local_min": DynamicLocalMin(),
            "move_to_min": MoveToMin(),
            "westbrook": Westbrook(seed),
            "coin_flip": CoinFlip(seed),
            "fixed": Fixed(),
            "stay": Stay(),
        }
