"""The settings that training chose for the policies, and the policies that they make."""

from dataclasses import dataclass, field
from typing import Any

from pagemig.core._spaces import Period
from pagemig.policies import (
    CoinFlip,
    Consecutive,
    Decay,
    DynamicLocalMin,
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

PATIENCE = 8.0


@dataclass(frozen=True)
class Tuning:
    """The settings that were chosen on the training and validation parts.

    A field's default is what a stored model means if its format lacks the field.
    """

    predicted: str = "central"  # the form of ŝ: "matched"; in format 1, this or "likeliest"
    caution: float = 0.0  # the share of that distribution that is put on the last request
    robust: dict[str, Any] = field(default_factory=dict)  # the settings of `robust_tuned`
    memory: float | None = None  # of `Decay`
    horizon: float | None = None  # of `Decay`
    count: int = 2  # of `Consecutive`
    smoothing: float = 2.0  # of `Timetable`
    over: str = "expected"  # of `Plan`
    weight: float = 1.0  # of `Plan`
    rule: str = "decay"  # of `Hedge`; or "timetable"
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

    def guarded_rule(self, horizon: int) -> Guarded:
        """Make the hedge as it is without a forecaster: its rule, guarded against losses."""
        rule: Policy = Decay(*(self.cautious or (self.memory, self.horizon)))
        if self.rule == "timetable":
            rule = Timetable(horizon, self.smoothing)
        return Guarded(rule, PATIENCE)

    def policies(
        self, forecast: bool, period: Period | None, horizon: int, every: int, seed: int
    ) -> dict[str, Policy]:
        """Make every online policy by name. `plan` is among them only if there is a `forecast`."""
        alone = self.guarded_rule(horizon)
        found: dict[str, Policy] = {"hedge": alone}
        if forecast:
            plan = Plan(self.over, self.weight, every)
            settings = self.threshold, self.credit, self.trust, self.patience
            found = {"hedge": Hedge(plan, alone.rule, None, *settings), "plan": plan}
        found["decay"] = Decay(self.memory, self.horizon)
        if period is not None:
            table = Timetable(horizon, self.smoothing)
            return found | {"timetable": table, "work_function": WorkFunction(), "stay": Stay()}
        return found | {
            "consecutive": Consecutive(self.count),
            "work_function": WorkFunction(),
            "dynamic_local_min": DynamicLocalMin(),
            "move_to_min": MoveToMin(),
            "westbrook": Westbrook(seed),
            "coin_flip": CoinFlip(seed),
            "stay": Stay(),
        }
