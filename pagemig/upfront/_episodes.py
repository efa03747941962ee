"""Cutting a log into episodes, and writing the predicted sequence ŝ before each."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._schedule import Schedule, charge
from pagemig.core._sizes import NUMBERS_AT_ONCE
from pagemig.core._spaces import Plane, Space
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand
from pagemig.forecast._base import FleetForecaster
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path
from pagemig.policies._base import stream_of
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_HORIZONS_OF_HISTORY = 16


class EpisodeId(NamedTuple):
    """Names an episode as the table of episodes does."""

    object: str
    number: int  # among the object's episodes, from 0


class Episode(NamedTuple):
    """A horizon of one object's steps, and what was predicted for them."""

    first: int  # the index of its first step within the stretch's part
    start: Any  # the position before the first step
    requests: Array  # as a policy takes them; an unknown period has none
    predicted: Array | None  # ŝ
    forecast: Array | None = None  # what ŝ was written from
    past: Demand | None = None  # the latest steps before the first
    id: EpisodeId = EpisodeId("", 0)
    weight: float = 1.0  # how many episodes it stands for, if it is one of a sample
    optimum: Schedule | None = None  # for the requests, if it is known already
    noiseless: Array | None = None  # in the plane, the points that the requests scatter around

    @property
    def stream(self) -> int:
        """The stream from which randomized policies draw in this episode."""
        return stream_of(f"{self.id.number} {self.id.object}")

    @property
    def history(self) -> Array:
        """The latest steps before the first, as a policy takes them."""
        return self.requests[:0] if self.past is None else self.past.to_requests().places


def check_length(workload: Workload, horizon: int) -> None:
    """Refuse a test part in which no object has a whole episode."""
    longest = max(len(stretch.demand) - max(1, stretch.first) for stretch in workload.test)
    if longest < 1 and workload.trace.is_memory:
        raise InputError(
            "no page of the test part is accessed twice, as page faults often show only the first "
            "touch: sample with perf mem record, or group more with data.page_size=2MiB"
        )
    if longest < horizon:
        raise InputError(
            f"the trace is too short for a horizon of {horizon:,}: no object has more than "
            f"{longest:,} test {workload.demand.step_name}s; use a longer log, or lower horizon= "
            "or D="
        )


def warmed_forecaster(model: Model, stretches: list[Stretch]) -> FleetForecaster | None:
    """Make the forecaster that `episodes` needs. Its row i is the object of stretch i."""
    if model.forecaster is None:
        return None
    forecaster = FleetForecaster(model.forecaster)
    forecaster.states.reset(np.arange(len(stretches)))
    forecaster.warm_on_histories(stretches)
    return forecaster


def episodes(
    model: Model,
    stretch: Stretch,
    forecaster: FleetForecaster | None,
    row: int,
    short: bool = False,
    stride: int | None = None,
) -> Iterator[Episode]:
    """Cut a stretch's part into episodes of `horizon` steps, and write ŝ for each.

    An object with no history spends its first step on getting one.

    Args:
        model: For its space, its horizon and its way of writing ŝ.
        stretch: One object's steps.
        forecaster: From `warmed_forecaster`. It is advanced, so it serves only once.
        row: The object's row in the forecaster.
        short: Whether the steps that are left over form an episode too.
        stride: The steps from one episode's start to the next. Below the horizon, they overlap.
    """
    space, life, horizon = model.space, stretch.demand, model.horizon
    begin, reference = (
        max(1, stretch.first),
        stretch.reference if isinstance(space, Plane) else None,
    )
    firsts = np.arange(begin, len(life) - (0 if short else horizon - 1), stride or horizon)
    width = 2 if isinstance(space, Plane) else len(space.origins)
    at_once, reached = max(1, NUMBERS_AT_ONCE // (horizon * width)), begin - 1
    for group in (firsts[i : i + at_once] for i in range(0, len(firsts), at_once)):
        forecasts: Any = [None] * len(group)
        if forecaster is not None:
            forecasts = _forecasts(model, stretch, forecaster, row, reached, group - 1)
            reached = group[-1]
        for first, forecast in zip(group.tolist(), forecasts, strict=True):
            demand, predicted = life.cut(first, first + horizon), None
            requests, known = demand.to_requests().places, demand.known_steps()
            if forecast is not None:
                forecast = forecast[: len(requests)]
                if not known.all():  # nothing is known of a gap, so nobody is judged on it
                    forecast[~known] = 0
                last = life.cut(first - 1, first).to_requests().places[0]
                predicted = model.predicted(forecast, last)
            yield Episode(
                first=first - stretch.first,
                start=life.usual_start(space, first),
                requests=requests if known.all() else np.nan_to_num(requests),
                predicted=predicted,
                forecast=forecast,
                past=life.cut(max(0, first - _HORIZONS_OF_HISTORY * horizon), first),
                id=EpisodeId(stretch.name, (first - begin) // (stride or horizon)),
                weight=stretch.weight,
                noiseless=None if reference is None else reference[first : first + horizon],
            )


def _forecasts(
    model: Model, stretch: Stretch, forecaster: FleetForecaster, row: int, first: int, at: Array
) -> Array:
    """Take in the steps from `first` to the last of `at`, and forecast after each of `at`."""
    steps, ahead, found = np.arange(first, at[-1] + 1), np.arange(1, model.horizon + 1), []
    in_part = steps - stretch.first
    for version, read in model._in_force(np.where(in_part < 0, 0, stretch.rows[in_part])):
        forecaster.go_on_with(version)
        begin, end = first + read[0], first + read[-1] + 1
        asked = at[(begin <= at) & (at < end)] - begin
        found.append(
            forecaster.advance(Batch.alone(stretch.demand.cut(begin, end), row), asked, ahead)
        )
    forecasts = np.concatenate(found)
    return forecasts if forecaster.groups is None else forecaster.groups.spread(forecasts)


def episodes_of(
    model: Model, stretches: list[Stretch], given: Mapping[EpisodeId, Array] | None = None
) -> Iterator[Episode]:
    """Give the whole episodes of one stretch after another, each on its object's own terms.

    The model writes their ŝ, unless that is `given`. An episode that has none there is left out.
    """
    forecaster = warmed_forecaster(model, stretches) if given is None else None
    for row, stretch in enumerate(stretches):
        for episode in episodes(model.for_object(stretch.name), stretch, forecaster, row):
            if given is None:
                yield episode
            elif episode.id in given:
                yield episode._replace(predicted=given[episode.id])


def next_sequences(model: Model, lives: list[Stretch]) -> list[Array]:
    """Write ŝ for the horizon after each object's last step."""
    ended = [life._replace(first=len(life.demand) - 1, rows=life.rows[-1:]) for life in lives]
    forecaster = warmed_forecaster(model, [life._replace(first=life.first + 1) for life in ended])
    assert forecaster is not None
    return [
        model.predicted(
            _forecasts(model, life, forecaster, row, life.first, np.array([life.first]))[0],
            life.places[0],
        )
        for row, life in enumerate(ended)
    ]


def whole_episodes(stretch: Stretch, horizon: int) -> Stretch:
    """Narrow a stretch's part to the steps that its whole episodes cover."""
    first = max(1, stretch.first)
    steps = (len(stretch.demand) - first) // horizon * horizon
    rows = stretch.rows[first - stretch.first :][:steps]
    return stretch._replace(demand=stretch.demand.cut(0, first + steps), first=first, rows=rows)


def all_episodes(
    model: Model, stretches: list[Stretch], stride: int | None = None
) -> list[list[Episode]]:
    """List the whole episodes of each stretch."""
    forecaster = warmed_forecaster(model, stretches)
    return [
        list(episodes(model, stretch, forecaster, row, stride=stride))
        for row, stretch in enumerate(stretches)
    ]


def following(space: Space, D: float, episode: Episode, known: Array) -> Schedule:
    """Price the episode under the optimum for `known`, which holds requests, counts or chances."""
    path = discrete_path(space, known, D, episode.start)
    return charge(space, episode.requests, path, D, episode.start)
