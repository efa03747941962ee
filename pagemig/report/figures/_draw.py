"""Choosing the figures of one evaluation."""

import pandas as pd

from pagemig.replay._results import Evaluation
from pagemig.report.figures._canvas import Picture
from pagemig.report.figures._loads import loads
from pagemig.report.figures._map import site_map
from pagemig.report.figures._predicted import predicted_against_true
from pagemig.report.figures._q_curve import ratio_against_q
from pagemig.report.figures._q_scatter import by_step_ahead, over_episodes, over_windows_and_epochs
from pagemig.report.figures._timeline import timeline
from pagemig.report.figures._week import week


def draw_figures(evaluation: Evaluation, q_curve: pd.DataFrame | None) -> dict[str, Picture]:
    """Draw the figures that the data allows. Their names are those of their files."""
    upfront, rolling, sites = evaluation.upfront, evaluation.rolling, evaluation.model.space
    drawn: dict[str, Picture | None] = {}
    if q_curve is not None:
        drawn["q_curve"] = ratio_against_q(evaluation, q_curve)
    if upfront.forecast:
        drawn["ratio_vs_q"] = over_episodes(upfront, in_plane=rolling is None)
        drawn["predictions"] = predicted_against_true(evaluation)
        drawn["q_by_step"] = by_step_ahead(upfront, evaluation.workload.demand.step_name)
        drawn["rolling_vs_q"] = over_windows_and_epochs(evaluation)
    if rolling is not None:
        if sites.period is None:
            drawn["timeline"] = timeline(evaluation, rolling)
        else:
            drawn["week"] = week(evaluation, rolling)
            drawn["loads"] = loads(evaluation, rolling)
        if sites.coordinates is not None and sites.origins.coordinates is not None:
            drawn["map"] = site_map(evaluation)
    return {name: picture for name, picture in drawn.items() if picture is not None}
