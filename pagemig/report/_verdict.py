"""The headline: the words for what the policies have cost.

The policy is chosen before the test part, and the words are chosen on it.
"""

from collections.abc import Mapping

from pagemig.report._terms import rival_name

NO_CLEAR_ANSWER = "No clear answer"
ONE_MOVE = "One move is enough on this log: put each object on its best host, and leave it there."

_AT_ALL = 0.995  # a cost below this share of another counts as a saving
_CLEARLY = 0.98  # and below this share, as clearly less
_CLEARLY_IN_HINDSIGHT = 0.9  # the same for the best site in hindsight, which is partly luck
_IN_HINDSIGHT = {"opt", "best_static"}


def baseline(costs: Mapping[str, float]) -> str:
    """Name the cheaper of `stay` and `fixed`. Every saving is stated against it."""
    return "fixed" if costs.get("fixed", costs["stay"]) < costs["stay"] else "stay"


def headline(recommended: str, costs: Mapping[str, float]) -> str:
    """Answer in words that no policy's cost on the test part contradicts."""
    if recommended == "stay":
        return _where_staying_was_chosen(costs)
    hedge, still = costs["hedge"], baseline(costs)
    if hedge >= _AT_ALL * costs[still]:
        if still == "fixed" and _one_move_is_best(costs):
            return ONE_MOVE
        return f"{NO_CLEAR_ANSWER}: hedge paid before the test part, but saves nothing on it."
    simple = _cheapest(costs, but={"plan", "hedge"})
    if costs[simple] < _CLEARLY * hedge:
        return f"Moving pays on this log, but on the test part {_beats(costs, simple, 'hedge')}."
    if costs["best_static"] < _CLEARLY * hedge:
        return f"Good placement pays on this log, but {_beats(costs, 'best_static', 'hedge')}."
    if costs["opt"] >= _CLEARLY * costs["best_static"]:
        return "One move pays on this log: each object has a right place, and hedge finds it."
    return "Moving pays on this log: use hedge."


def _where_staying_was_chosen(costs: Mapping[str, float]) -> str:
    unclear = f"{NO_CLEAR_ANSWER}: moving paid too little before the test part, but on it"
    best, still = _cheapest(costs, but=set()), baseline(costs)
    if costs[best] < _CLEARLY * costs[still]:
        return f"{unclear} {_beats(costs, best, still)}."
    if costs[best] < _CLEARLY * costs["stay"]:
        return f"{unclear} one move is enough: {_beats(costs, 'fixed', 'stay')}."
    if costs["best_static"] < _CLEARLY_IN_HINDSIGHT * costs["stay"]:
        return f"{unclear} {_beats(costs, 'best_static', still)}."
    return "Moving does not pay on this log: leave each object where it is."


def _one_move_is_best(costs: Mapping[str, float]) -> bool:
    """Tell whether `fixed` saves over `stay`, and no online policy is clearly better."""
    least = costs[_cheapest(costs, but=set())]
    return costs["fixed"] < _AT_ALL * costs["stay"] and least >= _CLEARLY * costs["fixed"]


def _cheapest(costs: Mapping[str, float], but: set[str]) -> str:
    """Name the cheapest policy that needs no hindsight, and is not among those in `but`."""
    return min(costs.keys() - _IN_HINDSIGHT - but, key=lambda name: (costs[name], name))


def _beats(costs: Mapping[str, float], winner: str, loser: str) -> str:
    saved = 1 - costs[winner] / costs[loser]
    return f"{rival_name(winner)} costs {saved:.0%} less than {rival_name(loser)}"
