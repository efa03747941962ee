"""Choosing the figures of one evaluation."""

from pagemig.report._evaluation import Evaluation
from pagemig.report.figures._canvas import Picture
from pagemig.report.figures._loads import loads
from pagemig.report.figures._map import site_map
from pagemig.report.figures._predicted import predicted_against_true
from pagemig.report.figures._q_curve import ratio_against_q
from pagemig.report.figures._q_scatter import by_step_ahead, learning, over_episodes, over_windows
from pagemig.report.figures._timeline import timeline, week
from pagemig.upfront._q_curve import Curves


def draw_figures(evaluation: Evaluation, curves: Curves | None) -> dict[str, Picture]:
    """Draw the figures that the data allows. Their names are those of their files."""
    upfront, rolling, sites = evaluation.upfront, evaluation.rolling, evaluation.model.space
    drawn: dict[str, Picture | None] = {}
    if curves is not None:
        drawn["q_curve"] = ratio_against_q(evaluation, curves)
    drawn["learning"] = learning(evaluation.model)
    if upfront.forecast:
        drawn["ratio_vs_q"] = over_episodes(upfront, in_plane=rolling is None)
        drawn["predictions"] = predicted_against_true(evaluation)
        drawn["q_by_step"] = by_step_ahead(upfront, evaluation.workload.demand.step_name)
    if rolling is not None:
        drawn["rolling_vs_q"] = over_windows(rolling, evaluation.model)
        if sites.period is None:
            drawn["timeline"] = timeline(evaluation, rolling)
        else:
            drawn["week"] = week(evaluation, rolling)
            drawn["loads"] = loads(evaluation, rolling)
        if sites.hosts.coordinates is not None and sites.origins.coordinates is not None:
            drawn["map"] = site_map(evaluation)
    return {name: picture for name, picture in drawn.items() if picture is not None}
