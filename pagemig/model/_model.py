"""A trained model: a forecaster, the sites, and the policy settings tuned for them."""

from dataclasses import dataclass, field
from typing import Any

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._spaces import Sites
from pagemig.forecast._base import Forecaster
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


@dataclass(frozen=True, eq=False)
class Model:
    """`forecaster` is None where only the rules were tuned. `about` goes into the manifest."""

    space: Any
    D: float
    horizon: int
    forecaster: Forecaster | None
    tuning: Tuning = field(default_factory=Tuning)
    about: dict[str, Any] = field(default_factory=dict)

    def predicted(self, forecast: Array) -> Array:
        """ŝ for the rows that `Forecaster.advance` gave.

        Where the forecast is split between far sites, the likeliest site lures the object to one
        of them. The central site, with the least expected distance, misses more often but by less.
        """
        if not isinstance(self.space, Sites):
            return forecast
        if self.tuning.predicted == "likeliest" or self.space.is_uniform:
            return forecast.argmax(axis=-1)
        return (forecast @ self.space.distances).argmin(axis=-1)

    def policies(self, every: int = 1, seed: int = 0) -> dict[str, Policy]:
        """Every online policy by name, with its tuned settings."""
        tuned = self.tuning
        rule = Decay(tuned.memory, tuned.horizon)
        learned: dict[str, Policy] = {}
        if self.forecaster is not None:
            plan = Plan(tuned.over, tuned.weight, every)
            hedge = Hedge(plan, rule, None, tuned.threshold, tuned.credit, tuned.trust)
            learned = {"hedge": hedge, "plan": plan}
        return learned | {
            "decay": rule,
            "consecutive": Consecutive(tuned.count),
            "work_function": WorkFunction(),
            "dynamic_local_min": DynamicLocalMin(),
            "move_to_min": MoveToMin(),
            "westbrook": Westbrook(seed),
            "coin_flip": CoinFlip(seed),
            "stay": Stay(),
        }

    def policy(self, name: str, every: int = 1, seed: int = 0) -> Policy:
        known = self.policies(every, seed)
        if name not in known:
            raise InputError(f"this model has no policy {name!r}: use one of {listed(known, 12)}")
        return known[name]
