"""The answer for a memory trace, which speaks of pages, nodes and remote accesses."""

import re
from typing import Any

from pagemig.report._evaluation import Evaluation

_WORDS = {"object": "page", "host": "node", "site": "node", "request": "access", "log": "trace"}
_SCOPE = "This is for studying traces: nothing here moves a real page."


def in_memory_terms(text: str) -> str:
    """Put the words of a memory trace into a sentence about objects and hosts.

    >>> in_memory_terms("Put each object on its best host, for a request on this log.")
    'Put each page on its best node, for an access on this trace.'
    """
    text = re.sub(r"\ba request\b", "an access", text).replace("requests", "accesses")
    return re.sub(rf"\b({'|'.join(_WORDS)})(?=s?\b)", lambda word: _WORDS[word[1]], text)


def memory_figures(evaluation: Evaluation) -> dict[str, dict[str, float]]:
    """Give each policy's share of remote accesses, and its moves for each million accesses."""
    assert evaluation.rolling is not None
    millions = (evaluation.requests() or 1) / 1e6
    return {
        name: {
            "remote_share": evaluation.steps.remote_share(name),
            "moves_per_million": paid["moves"] / millions,
        }
        for name, paid in evaluation.rolling.totals().items()
    }


def memory_sentences(evaluation: Evaluation, figures: dict[str, Any]) -> list[str]:
    """Compare the remote accesses of hedge with those of first touch, and state the scope."""
    still = "first_touch" if "first_touch" in figures else "stay"
    before, hedge, best = (figures[name] for name in (still, "hedge", "opt"))
    pages = len(evaluation.workload.steps.objects.names)
    nodes = f"{len(evaluation.model.space.hosts):,} nodes"
    if evaluation.workload.trace.from_cpus:
        nodes += " (one for each CPU)"
    return [
        f"With {pages:,} pages on {nodes}, {before['remote_share']:.1%} of the accesses are remote "
        f"under {still}, {hedge['remote_share']:.1%} under hedge, and {best['remote_share']:.1%} "
        "under the optimum.",
        f"hedge makes {hedge['moves_per_million']:,.0f} moves for each million accesses, and the "
        f"optimum {best['moves_per_million']:,.0f}.",
        _SCOPE,
    ]
