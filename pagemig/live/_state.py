"""A placer's state in one file. `models/README.md` has the format."""

import json
from pathlib import Path

import numpy as np

from pagemig.core._archive import check_version, read_arrays, unless_damaged, with_prefix
from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError
from pagemig.core._spaces import as_place
from pagemig.core._trace import NO_TIME
from pagemig.forecast._base import Forecaster
from pagemig.live._clock import WITNESSES
from pagemig.live._engine import Engine, Object
from pagemig.live._fleet import Fleet
from pagemig.model._model import class_name, pack, unpack
from pagemig.policies import Policy

_FORMAT, _VERSION = "pagemig placer", 2
# Version 1 has the first three.
_MARKS = ("time", "active", "pinned", "site", "moved_at", "opened", "begun", "history")


def packed(fleet: Fleet) -> dict[str, Array]:
    engine = fleet.engine
    manifest, weights = pack(engine.model)
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": manifest,
        "policy": engine.named,
        "policy_class": class_name(engine.policy),
        "replan_every": engine.every,
        "lateness": fleet.clock.lateness / SECOND,
        "drained": np.flatnonzero(engine.drained).tolist(),
        "objects": list(fleet.objects),
    }
    rows = [_snapshot(own) for own in fleet.objects.values()]
    arrays = {f"object.{key}": np.stack([row[key] for row in rows]) for key in (rows or [{}])[0]}
    arrays |= {f"model.{name}": array for name, array in weights.items()}
    arrays["recent"] = np.array([*[NO_TIME] * WITNESSES, *fleet.clock.recent][-WITNESSES:])
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def read_state(
    path: Path, policy: Policy | None, forecaster: Forecaster | None, lateness: float | None
) -> Fleet:
    if not path.is_file():
        raise InputError(f"{path} is no saved state: check the path, or start with Placer.load")
    with unless_damaged(path, "restore a backup, or start afresh without it"):
        arrays = read_arrays(path)
        header = json.loads(arrays["header"].tobytes())
        check_version(header, _FORMAT, _VERSION, path)
        if header["version"] == 1:
            arrays["recent"] = np.array([header["latest"] or NO_TIME])
            header |= {"lateness": 0, "drained": []}
        model = unpack(header["model"], with_prefix(arrays, "model."), forecaster, path)
        if header["policy"] is None and class_name(policy) != header["policy_class"]:
            raise InputError(f"{path} needs its {header['policy_class']}: pass it as policy=")
        engine = Engine(model, header["policy"] or policy, header["replan_every"])
        engine.drained[header["drained"]] = True
        lateness = header["lateness"] if lateness is None else lateness
        fleet = Fleet(engine, lateness, arrays["recent"][arrays["recent"] != NO_TIME].tolist())
        columns = with_prefix(arrays, "object.")
        for row, name in enumerate(header["objects"]):
            _restore(fleet.add(name, 0), {key: own[row] for key, own in columns.items()})
    return fleet


def _snapshot(own: Object) -> dict[str, Array]:
    return (
        {"marks": np.array([getattr(own, mark) for mark in _MARKS], np.int64)}
        | {"demand": own.demand, "counts": own.counts, "filled": np.array(own.filled)}
        | {f"state.{key}": value for key, value in own.state.items()}
        | {f"policy.{key}": value for key, value in own.policy._snapshot().items()}
    )


def _restore(own: Object, saved: dict[str, Array]) -> None:
    own.policy._restore(saved, "policy.")
    own.site = own.policy.position
    for mark, value in zip(_MARKS, saved["marks"].tolist(), strict=False):
        setattr(own, mark, bool(value) if isinstance(getattr(own, mark), bool) else value)
    own.site = int(as_place(own.policy.space, own.site))
    if "demand" in saved:
        own.demand[:], own.counts[:] = saved["demand"], saved["counts"]
        own.filled = float(saved["filled"])
    for key, value in own.state.items():
        value[...] = saved[f"state.{key}"]
