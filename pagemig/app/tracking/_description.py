"""The description of an evaluation's run, which MLflow shows as Markdown above its charts."""

from pagemig.report._result import Result


def describe_evaluation(result: Result) -> str:
    """Say in a few lines what was found, and which chart shows it."""
    answer = result.summary["answer"]
    findings = [*answer["sentences"][:1], *result.summary["remarks"]["upfront"][:2]]
    paragraphs = [f"**{answer['headline']}**", "\n".join(f"- {line}" for line in findings)]
    if result.q_curve is None:
        paragraphs.append("Open `report.html` under Artifacts for the tables and figures.")
    else:
        paragraphs.append(
            "ŝ is the predicted sequence, and follow is the paper's algorithm that trusts it. To "
            "see how q drives the competitive ratio, open the chart `q_curve/follow` under Model "
            "metrics. Its step is q in thousandths, and this model is near step "
            f"{1000 * result.summary['upfront']['q']:.0f}. Under Artifacts, `q_curve.png` draws it "
            "for all policies, and `report.html` explains it."
        )
    return "\n\n".join(paragraphs)
