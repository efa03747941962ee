"""pagemig place"""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from pagemig.app._schema import Job
from pagemig.app._terminal import warn
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._trace import Trace
from pagemig.core.system._files import locked
from pagemig.live import Placer
from pagemig.live.service._lines import follow_lines, trained_format
from pagemig.live.service._prometheus import Feed
from pagemig.live.service._service import Duty, tell
from pagemig.live.service._settings import PlaceConfig
from pagemig.model._model import Model, same_model
from pagemig.training import _parts
from pagemig.workload._source import read_log


def run(job: Job) -> None:
    config: PlaceConfig = job.config
    state = None if config.state is None else Path(os.path.expanduser(config.state))
    with nullcontext() if state is None else locked(state, wait=False):
        placer = _resume(config, state) if state and state.exists() else _begin(config)
        feed = None if config.data.prometheus.url is None else Feed(placer.model, config)
        if unknown := [name for name in config.forget if not placer.forget(name)]:
            warn(f"there is nothing to forget about {listed(unknown)}")
        with _signals() as stopping:
            duty = Duty(placer, config, state, stopping)
            duty.begin()
            try:
                follow_lines(duty, config) if feed is None else feed.follow(duty)
            except InputError:
                duty.save()
                raise
            duty.save()


@contextmanager
def _signals() -> Iterator[Callable[[], bool]]:
    """Whether to stop. A signal does no more than set that, so nothing is left half done."""
    stops: list[int] = []
    before = {
        number: signal.signal(number, lambda received, _: stops.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield lambda: bool(stops)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _begin(config: PlaceConfig) -> Placer:
    if config.model_path is None:
        raise InputError("place needs a model: set model_path= to a folder that train wrote")
    placer = Placer.load(
        config.model_path,
        policy=config.policy,
        replan_every=1 if config.replan_every is None else config.replan_every,
        forecaster=_parts.forecaster(config.forecaster),
        lateness=config.lateness or 0,
    )
    if config.policy is None and placer.model.tuning.recommended == "stay":
        warn(f"on this model's validation part moving did not pay; {placer.policy} runs anyway")
    if (history := _history(placer.model, config)) is not None:
        placer.warm(history)
    return placer


def _resume(config: PlaceConfig, state: Path) -> Placer:
    forecaster = _parts.forecaster(config.forecaster)
    required = None if config.upgrade else config.model_path
    placer = Placer.restore(state, model=required, forecaster=forecaster, lateness=config.lateness)
    for key, own in {"policy": placer.policy, "replan_every": placer.replan_every}.items():
        if getattr(config, key) not in (None, own):
            raise InputError(f"{state} was written with {key}={own}: keep that, or use a new file")
    rest = "" if config.warm is None else ", so warm= is not read"
    if config.upgrade and config.model_path is not None:
        model = Model.load(config.model_path, forecaster=forecaster)
        if not same_model(model, placer.model):
            placer.upgrade(model, history=_history(model, config))
            rest = f"; {config.model_path} has taken over"
    tell(f"resumed {counted(len(placer.positions), 'object')} from {state}{rest}")
    return placer


def _history(model: Model, config: PlaceConfig) -> Trace | None:
    if config.warm is None:
        return None if config.data.prometheus.url is None else Feed(model, config).history()
    form = config.data.time_format or trained_format(model)
    try:
        history = read_log(config.warm, replace(config.data, time_format=form))
    except InputError:
        if form == config.data.time_format:
            raise
        history = read_log(config.warm, config.data)
    for note in history.notes:
        tell(f"note: {note}")
    return history
