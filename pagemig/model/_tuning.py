"""The settings that training chose for the policies, and the policies that they make."""

from dataclasses import dataclass, field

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
    Westbrook,
    WorkFunction,
)


@dataclass(frozen=True)
class Tuning:
    """What the training and validation parts chose."""

    predicted: str = "central"  # or "likeliest": how ŝ is drawn from a distribution
    memory: float | None = None  # of `Decay`
    horizon: float | None = None  # of `Decay`
    count: int = 2  # of `Consecutive`
    over: str = "expected"  # of `Plan`
    weight: float = 1.0  # of `Plan`
    threshold: float = 2.0  # of `Hedge`
    credit: float = 8.0  # of `Hedge`
    trust: bool = True  # of `Hedge`
    recommended: str = "stay"
    validation: dict[str, float] = field(default_factory=dict)  # each policy's cost there

    @property
    def ratios(self) -> dict[str, float]:
        """Each policy's cost over the optimum on validation."""
        costs = self.validation
        return {name: cost / costs["opt"] for name, cost in costs.items() if costs["opt"]}

    def policies(self, forecast: bool, every: int, seed: int) -> dict[str, Policy]:
        rule = Decay(self.memory, self.horizon)
        learned: dict[str, Policy] = {}
        if forecast:
            plan = Plan(self.over, self.weight, every)
            hedge = Hedge(plan, rule, None, self.threshold, self.credit, self.trust)
            learned = {"hedge": hedge, "plan": plan}
        return learned | {
            "decay": rule,
            "consecutive": Consecutive(self.count),
            "work_function": WorkFunction(),
            "dynamic_local_min": DynamicLocalMin(),
            "move_to_min": MoveToMin(),
            "westbrook": Westbrook(seed),
            "coin_flip": CoinFlip(seed),
            "stay": Stay(),
        }
