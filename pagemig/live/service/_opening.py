"""Runs `place`: loads or resumes the placer, says what it starts from, and follows the input."""

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pagemig.core._errors import InputError, counted, listed
from pagemig.core._layouts import tells_writes
from pagemig.core._trace import NO_TIME, Trace
from pagemig.core.system._files import locked
from pagemig.forecast._base import Forecaster
from pagemig.live._clock import written
from pagemig.live._fleet import Fleet
from pagemig.live._origins import Origins
from pagemig.live._placer import Placer, fleet_of
from pagemig.live.service._lines import Lines
from pagemig.live.service._log import Repeats, log
from pagemig.live.service._prometheus import Feed
from pagemig.live.service._service import Service
from pagemig.live.service._settings import PlaceConfig, reading_as_trained, trained_time_format
from pagemig.live.service._signals import Interrupted, Signals
from pagemig.live.service._watched import watched_files
from pagemig.live.service.moves._commands import Runners
from pagemig.live.service.moves._finder import Finder
from pagemig.model._model import Model, same_model
from pagemig.readers.values._places import SCHEMES
from pagemig.workload._nowhere import without_nowhere
from pagemig.workload._source import read_log


def serve(config: PlaceConfig, forecaster: Forecaster | None, signals: Signals) -> None:
    """Decide and move until the input ends or a signal stops it.

    Moves go to standard output, and all else to the logger "pagemig".

    Args:
        config: The checked settings.
        forecaster: An instance of the model's forecaster, if its class is not built in.
        signals: After one to stop, running commands finish and the state is saved.

    Raises:
        InputError: A setting, the model or the state cannot be used, or no line could.
    """
    state = None if config.state is None else Path(os.path.expanduser(config.state))
    with ExitStack() as stack:
        log.addFilter(repeats := Repeats())
        stack.callback(log.removeFilter, repeats)
        if state is not None:
            stack.enter_context(locked(state, wait=False))
        opening, resumed = (
            _Opening(config, forecaster, signals),
            state is not None and state.exists(),
        )
        try:
            placer = opening.resume(state) if state and resumed else opening.begin()
        except Interrupted:
            log.info("stopped while the history was read; nothing has changed")
            return
        if unknown := [name for name in config.forget if not placer.forget(name)]:
            log.warning(f"there is nothing to forget about {listed(unknown)}")
        _set_mode(fleet_of(placer), config)
        service = Service(placer, config, signals, repeats, resumed)
        if config.data.prometheus.url is not None:
            feed = Feed(placer.model, config)
            with service.running(feed.name, opening.remarks):
                feed.follow(service)
            return
        lines = Lines(service, config)
        with service.running(lines.name, opening.remarks):
            lines.follow()


def fleet_to_plan_for(config: PlaceConfig, forecaster: Forecaster | None) -> Fleet:
    """Open the fleet as `place` would start with it, but take no lock and write nothing."""
    opening = _Opening(replace(config, on_move=None), forecaster, Signals())
    state = None if config.state is None else Path(os.path.expanduser(config.state))
    is_new = state is None or (config.model_path is not None and not state.exists())
    if is_new and config.warm is None and config.data.prometheus.url is None:
        raise InputError("there is no state to plan from: set warm= to a log of recent requests")
    fleet = fleet_of(opening.resume(state) if state and not is_new else opening.begin())
    for file in watched_files(fleet, config):
        file.refresh()
    if is_new:
        _, locate = replace(config, on_move=None).commands()
        with Runners(config.parallel_moves) as runners:
            Finder(fleet, locate, 0, runners, bool).meet(list(fleet.objects.rows), lambda: None)
    return fleet


def _set_mode(fleet: Fleet, config: PlaceConfig) -> None:
    """Make the fleet that of a real run, a dry run or a shadow run, whichever it was before."""
    objects, rows = fleet.objects, fleet.objects.all_rows()
    if config.shadow and not fleet.shadow:
        is_real = objects.pinned[rows] & (not fleet.dry_run)
        objects.real[rows] = np.where(is_real, objects.hosts[rows], -1)
    was_shadow, fleet.shadow, fleet.dry_run = fleet.shadow, config.shadow, config.on_move is None
    if was_shadow and not config.shadow:
        rows = rows[objects.real[rows] >= 0]
        fleet.confirm(rows, objects.real[rows])
        objects.placement.moved_at[rows] = NO_TIME  # those moves were never made


class _Opening:
    """Makes the placer. `remarks` say what it starts from, and are logged once all is in order."""

    def __init__(
        self, config: PlaceConfig, forecaster: Forecaster | None, signals: Signals
    ) -> None:
        self._config, self._forecaster, self._signals = config, forecaster, signals
        self.remarks: list[str] = []

    def begin(self) -> Placer:
        """Make a new placer, and teach it the history."""
        config = self._config
        if config.model_path is None:
            raise InputError("place needs a model: set model_path= to a folder that train wrote")
        placer = Placer.load(
            config.model_path,
            policy=config.policy,
            replan_every=1 if config.replan_every is None else config.replan_every,
            forecaster=self._forecaster,
            lateness=config.lateness or 0,
        )
        self._set_limits(placer)
        if config.policy is None and placer.model.tuning.recommended == "stay":
            self.remarks.append(
                f"on this model's validation part moving did not pay; {placer.policy} runs anyway"
            )
        if (history := self._history(placer.model)) is not None:
            placer.warm(history)
            if history.placed is not None:
                objects = fleet_of(placer).objects
                rows = objects.find(history.objects.names)
                objects.pinned[rows[rows >= 0]] = True
        if config.state is None:
            self.remarks.append("without state=, all that is learned is lost when this run ends")
        return placer

    def resume(self, state: Path) -> Placer:
        """Open the saved placer, and let a new model take over if that is asked for."""
        config, forecaster = self._config, self._forecaster
        required = None if config.upgrade else config.model_path
        placer = Placer.restore(
            state, model=required, forecaster=forecaster, lateness=config.lateness
        )
        for key, saved in {"policy": placer.policy, "replan_every": placer.replan_every}.items():
            if getattr(config, key) not in (None, saved):
                raise InputError(
                    f"{state} was written with {key}={saved}: keep that, or use a new file"
                )
        fleet = fleet_of(placer)
        has_real = fleet.shadow and (fleet.objects.real[fleet.objects.all_rows()] >= 0).all()
        if fleet.dry_run and config.on_move is not None and len(fleet.objects) and not has_real:
            fleet.objects.pinned[:] = False
            outcome = "set locate=, or send `placed`, or begin with a new state file"
            if config.locate is not None:
                outcome = "locate now corrects them"
            log.warning(
                f"{state} comes from a dry run, whose moves were never made, so its positions may "
                f"be wrong: {outcome}"
            )
        rest = "" if config.warm is None else ", so warm= is not read"
        if config.upgrade and config.model_path is not None:
            model = Model.load(config.model_path, forecaster=forecaster)
            if not same_model(model, placer.model):
                placer.upgrade(model, history=self._history(model))
                rest = f"; {config.model_path} has taken over"
        self._set_limits(placer)
        if config.max_moves is None and fleet.engine.terms.limits.max_moves == 0:
            log.warning(f"{state} keeps max_moves=0, so nothing moves: lift it with max_moves=none")
        self.remarks.insert(
            0, f"resumed {counted(len(fleet.objects), 'object')} from {state}{rest}"
        )
        return placer

    def _set_limits(self, placer: Placer) -> None:
        """Lay the settings over the limits. `forget_after` is among them only if it was before."""
        asked = self._config.limits()
        fleet_of(placer).ignored_columns += self._config.data.columns.ignored()
        if fleet_of(placer).engine.terms.limits.forget_after is not None:
            asked = asked._replace(forget_after=self._config.forget_after)
        placer.set_limits(**asked._asdict())

    def _history(self, model: Model) -> Trace | None:
        """Read what the model is to learn from first, and remark on how much that is."""
        config, history = self._config, None
        if config.warm is not None:
            history = self._read_warm(config.warm, model)
            if model.provenance.setting("data.sites") in SCHEMES:
                history = without_nowhere(history, Origins(model.space).knows, True)
            self.remarks += [f"{config.warm}: {note}" for note in history.notes]
        elif config.data.prometheus.url is not None:
            with self._signals.interrupting():
                history = Feed(model, config).history()
        if history is None:
            fix = "warm=" if config.data.prometheus.url is None else "data.prometheus.start="
            self.remarks.append(
                "this is a cold start: with no history, the first decisions are worse than an "
                f"evaluation's; {fix} gives it one"
            )
            return None
        for warning in history.warnings:
            log.warning(warning)
        extent, period = counted(len(history), "row"), model.space.period
        if history.times is not None and len(history):
            if period is not None and period.timed:
                extent = counted(int(np.ptp(history.times)) // period.length + 1, "period")
            extent += f" of history, up to {written(int(history.times[-1]))}"
        self.remarks.append(f"learned from {extent}")
        return history

    def _read_warm(self, path: str, model: Model) -> Trace:
        """Read the log with training's format of times and names, and if that fails without."""
        reading = reading_as_trained(self._config.data, model)
        read = partial(
            read_log, path, sites=model.space.hosts.origins, ops=tells_writes(model.space)
        )
        trained, columns = model.provenance.setting("data.columns") or {}, reading.columns
        naming = {key: getattr(columns, key) or trained.get(key) for key in ("object", "ignore")}
        time_format = reading.time_format or trained_time_format(model)
        as_trained = replace(reading, time_format=time_format, columns=replace(columns, **naming))
        try:
            return read(as_trained)
        except InputError:
            if as_trained == reading:
                raise
            return read(reading)
