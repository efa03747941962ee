"""What each policy is, in the words that the terminal and the page use."""

_MEANINGS = {
    "opt": "the optimum, which knows every request in advance",
    "opt_dp": "the optimum among the points of the requests",
    "hedge": "follows the forecast while that pays, else a tuned rule",
    "plan": "plans again on each fresh forecast",
    "decay": "goes where a fading average of the requests is cheapest",
    "timetable": "plans on the mean of each hour of the day or week",
    "consecutive": "moves after a run of requests from one site",
    "first_touch": "keeps each object at the host of its very first request",
    "fixed": "moves each object once, to the host that was best on the history",
    "best_static": "moves each object once, to the host that is best in hindsight",
    "stay": "never moves",
    "actual": "where the log says that the object was",
    "follow": "trusts ŝ, and makes the moves that are optimal for it",
    "follow_expected": "plans once, on the forecast's expected costs",
    "follow_true": "follow, given the path without its noise",
    "lazy": "follow, moving only at regular steps",
    "robust": "follows ŝ with a delay, until mismatches end its trust",
    "robust_budget": "follows ŝ while requests bear it out, within a cost bound",
    "robust_fallback": "what robust and robust_budget fall back on",
    "robust_tuned": "robust, with settings tuned before the test part",
    "tuned_fallback": "what robust_tuned does after giving up ŝ",
    "westbrook": "a classical randomized algorithm, with no forecast",
    "coin_flip": "a classical randomized algorithm, with no forecast",
    "move_to_min": "a classical algorithm, with no forecast",
    "dynamic_local_min": "a classical algorithm, with no forecast",
    "work_function": "a classical algorithm, with no forecast",
}
_HEDGE_ALONE = "follows a tuned rule, under a guard that bounds its cost"
_UNDER_LIMITS = {
    "opt": "the best schedule found, knowing every request in advance",
    "fixed": "keeps the placement that was best on the history",
}

# How a sentence names a policy that another is compared with.
_RIVALS = {
    "stay": "never moving",
    "fixed": "the best fixed placement",
    "decay": "the tuned rule (decay)",
    "timetable": "the timetable",
    "first_touch": "first touch",
    "actual": "what really happened",
    "best_static": "the best single site in hindsight",
}


def meanings(has_forecast: bool, under_shared_limits: bool = False) -> dict[str, str]:
    """Say in a few words what each built-in policy does."""
    words = _MEANINGS if has_forecast else _MEANINGS | {"hedge": _HEDGE_ALONE}
    if not under_shared_limits:
        return words
    return words | _UNDER_LIMITS | ({} if has_forecast else {"hedge": "follows a tuned rule"})


def rival_name(policy: str) -> str:
    """Name a policy in a sentence."""
    return _RIVALS.get(policy, policy)
