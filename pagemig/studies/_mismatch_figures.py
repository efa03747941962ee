"""The figures of the mismatch study."""

from pathlib import Path

import pandas as pd

from pagemig.report.figures._canvas import COLOURS, canvas, plain_log_axis
from pagemig.upfront._corruption import PATTERNS
from pagemig.upfront._theorems import PROVEN_Q

_POLICIES = ("follow", "lazy", "robust")
_TITLES = {"even": "spread evenly", "random": "at random", "burst": "in one burst"}


def rates(table: pd.DataFrame, metric: str, path: Path) -> Path:
    """Draw the ratios against q on one metric, with a panel for each kind of error."""
    on_metric = table[table["metric"] == metric]
    learned = on_metric[on_metric["errors"] == "learned"]
    with canvas(path, 2, 3, (11, 6.6), sharex=True, sharey=True) as axes:
        for row, errors in zip(axes, ("random", "worst"), strict=True):
            for axis, pattern in zip(row, PATTERNS, strict=True):
                cases = on_metric[
                    (on_metric["errors"] == errors) & (on_metric["pattern"] == pattern)
                ]
                for name in (*_POLICIES, "westbrook"):
                    axis.plot(cases["q"], cases[name], ".-", c=COLOURS[name], label=name)
                for name in _POLICIES:
                    if on_metric[f"{name}_bound"].notna().any():
                        style = {"c": COLOURS[name], "lw": 1, "ms": 7, "label": f"{name}'s bound"}
                        axis.plot(cases["q"], cases[f"{name}_bound"], "_:", **style)
                    label = "the learned model" if name == "robust" else None
                    style = {
                        "c": COLOURS[name],
                        "mec": "black",
                        "mew": 0.5,
                        "ms": 11,
                        "label": label,
                    }
                    axis.plot(learned["q"], learned[name], "*", **style)
                kind = "any wrong site" if errors == "random" else "worst-placed"
                axis.set_title(f"errors {_TITLES[pattern]}; {kind}")
            row[0].set_ylabel(f"cost over the optimum, {metric} metric")
        for axis in axes[1]:
            axis.set_xlabel("mismatch rate q")
        axes[0, 0].set_ylim(0.95, 1.4 * on_metric[[*_POLICIES, "westbrook"]].max(axis=None))
        plain_log_axis(axes[0, 0])
        handles, labels = axes[0, 0].get_legend_handles_labels()
        axes[0, 0].figure.legend(handles, labels, loc="outside upper center", ncols=8)
    return path


def tradeoffs(
    by_trust: pd.DataFrame, by_grid: pd.DataFrame, lower_bound: pd.DataFrame, D: float, path: Path
) -> Path:
    """Draw `robust` against its q, `lazy` against its ε, and the lower bound against q."""
    with canvas(path, 1, 3, (11, 3.6)) as ((robust, lazy, lower),):
        for name, colour in (("hostile", "robust"), ("learned", "follow"), ("perfect", "lazy")):
            robust.plot(by_trust["q"], by_trust[name], ".-", c=COLOURS[colour], label=f"{name} ŝ")
        robust.axvline(PROVEN_Q, c=COLOURS["faint"], ls="--", label="1/24, the limit of the proof")
        robust.set(title=f"robust as its q varies, D = {D:g}", xlabel="robust.q")
        robust.set_ylabel("cost over the optimum")
        plain_log_axis(robust)

        lazy.plot(by_grid["eps"], 1 + by_grid["eps"], ":", c="black", label="the lemma's 1 + ε")
        for metric, colour in (("uniform", "lazy"), ("general", "follow")):
            lazy.plot(
                by_grid["eps"], by_grid[metric], ".-", c=COLOURS[colour], label=f"{metric} metric"
            )
        lazy.set(title="lazy with a perfect ŝ", xlabel="ε")

        lower.plot(
            lower_bound["q"],
            lower_bound["any"],
            lw=4,
            c=COLOURS["faint"],
            label="best deterministic",
        )
        lower.plot(
            lower_bound["q"], lower_bound["follow"], ".", c=COLOURS["follow"], label="follow"
        )
        lower.plot(lower_bound["q"], 1 + lower_bound["q"], ":", c="black", label="1 + q")
        lower.set(title="the lower-bound instance, worse input", xlabel="q")
        for axis in (robust, lazy, lower):
            axis.legend()
    return path
