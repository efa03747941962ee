"""pagemig place"""

import json
import os
import select
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from pagemig.app._schema import Job, PlaceConfig
from pagemig.app._terminal import warn
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._files import locked
from pagemig.core._limits import MAX_LINE_BYTES
from pagemig.live import Placer
from pagemig.readers._stream import LineParser, Request
from pagemig.training import _parts
from pagemig.workload._source import read_log

_WAIT = 0.2  # seconds between looks at the signals while no input comes


def run(job: Job) -> None:
    config: PlaceConfig = job.config
    if config.state is None:
        _serve(_open(config, None), config, None)
        return
    state = Path(os.path.expanduser(config.state))
    with locked(state, wait=False):
        _serve(_open(config, state), config, state)


def _open(config: PlaceConfig, state: Path | None) -> Placer:
    forecaster = _parts.forecaster(config.forecaster)
    if state is not None and state.exists():
        placer = Placer.restore(state, model=config.model_path, forecaster=forecaster)
        for key, own in {"policy": placer.policy, "replan_every": placer.replan_every}.items():
            if getattr(config, key) not in (None, own):
                raise InputError(
                    f"{state} was written with {key}={own}: keep that, or use a new file"
                )
        unread = "" if config.warm is None else ", so warm= is not read"
        known = counted(len(placer.positions), "object")
        print(f"resumed {known} from {state}{unread}", file=sys.stderr)
        return placer
    if config.model_path is None:
        raise InputError("place needs a model: set model_path= to a folder that train wrote")
    every = 1 if config.replan_every is None else config.replan_every
    placer = Placer.load(
        config.model_path, policy=config.policy, replan_every=every, forecaster=forecaster
    )
    if config.policy is None and placer.model.tuning.recommended == "stay":
        warn(f"on this model's validation part moving did not pay; {placer.policy} runs anyway")
    if config.warm is not None:
        history = read_log(config.warm, config.data)
        for note in history.notes:
            print(f"note: {note}", file=sys.stderr)
        placer.warm(history)
    if state is not None:
        placer.save(state)  # so that an unwritable place is found now, not at the first interval
    return placer


def _serve(placer: Placer, config: PlaceConfig, state: Path | None) -> None:
    """Decide on every line. A signal only sets a flag, so a state is never saved halfway."""
    if unknown := [name for name in config.forget if not placer.forget(name)]:
        warn(f"there is nothing to forget about {listed(unknown)}")
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stops.append(received))
    columns, usual = asdict(config.data.columns), placer.model.about["trained_on"]["columns"]
    if config.warm is not None and columns["placed"] not in (None, "none"):
        usual = usual | {"placed": columns.pop("placed")}  # the history alone may have it
    parser = LineParser(placer.sites, columns, usual, config.data.time_format, config.header)
    count = saved = bad = decided = 0
    due = time.monotonic() + config.save_every
    for lines in _batches(stops):
        for line in lines:
            count += 1
            try:
                if (request := parser.parse(line)) is not None:
                    _decide(placer, request)
                    decided += 1
            except InputError as error:
                bad += 1
                warn(f"line {count} was skipped: {error}")
        if count > saved and time.monotonic() >= due:
            try:
                _checkpoint(placer, config, state)
                saved = count
            except InputError as error:  # a full disk need not stop the decisions
                warn(str(error))
            due = time.monotonic() + config.save_every
    _checkpoint(placer, config, state)
    if bad and not decided and not stops:
        raise InputError("no line held a usable request: correct what the warnings name")
    if bad:
        warn(f"{bad:,} of {count:,} lines were skipped")


def _checkpoint(placer: Placer, config: PlaceConfig, state: Path | None) -> None:
    if config.forget_after is not None:
        placer.forget_idle(config.forget_after)
    if state is not None:
        placer.save(state)


def _decide(placer: Placer, request: Request) -> None:
    decision = placer.observe(request.place, request.time, request.object, placed=request.placed)
    if decision.moved:
        move = {"time": request.written_time, "object": decision.object}
        move |= {"from": decision.previous, "site": decision.site}
        print(json.dumps(move), flush=True)


def _batches(stops: list[int]) -> Iterator[list[bytes]]:
    """The whole lines that have arrived on standard input, or none, until it ends or `stops`."""
    source, rest = sys.stdin.fileno(), b""
    while not stops:
        if os.name == "posix" and not select.select([source], [], [], _WAIT)[0]:
            yield []
        elif block := os.read(source, 1 << 16):
            *lines, rest = (rest + block).split(b"\n")
            rest = rest[: MAX_LINE_BYTES + 1]  # enough to refuse it when it ends
            yield lines
        else:
            yield [rest] if rest else []
            return
