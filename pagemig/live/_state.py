"""A placer's state in one file. `models/README.md` has the format."""

import json
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError
from pagemig.core._limits import Limits
from pagemig.core._trace import NO_TIME
from pagemig.core.system._archive import check_version, read_arrays, unless_damaged, with_prefix
from pagemig.forecast._base import Forecaster
from pagemig.live._clock import WITNESSES
from pagemig.live._fleet import Fleet
from pagemig.live.periods._open import Counts
from pagemig.model._model import Model, pack, unpack
from pagemig.model._rebuilding import class_name
from pagemig.policies import Policy

_FORMAT, _VERSION = "pagemig placer", 4
_IF_DAMAGED = "restore a backup, or start afresh without it"
# The columns of the array "marks" in version 2. Version 1 has the first three.
_MARKS = ("reached", "active", "pinned", "host", "moved_at", "opened", "begun", "ends_history")


def packed(fleet: Fleet) -> dict[str, Array]:
    """Give the arrays of the state file. They may be views, which the next decision changes."""
    manifest, weights = pack(fleet.model)
    terms, rows = fleet.engine.terms, fleet.objects.all_rows()
    limits, limit_arrays = terms.limits.packed()
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": manifest,
        "policy": fleet.policy_name,
        "policy_class": class_name(fleet.policy),
        "replan_every": fleet.every,
        "lateness": fleet.clock.lateness / SECOND,
        "drained": np.flatnonzero(fleet.engine.drained).tolist(),
        "limits": limits,
        "restricted": list(terms.restrictions),
        "objects": list(fleet.objects.rows),
        "dry_run": fleet.dry_run,
        "shadow": fleet.shadow,
        "holds": list(terms.holds),
        "avoided": sorted([fleet.objects.names[row], host] for row, host in terms.avoided),
    }
    arrays = {f"object.{key}": column for key, column in fleet.objects.snapshot().items()}
    arrays |= {f"model.{name}": array for name, array in weights.items()}
    arrays |= limit_arrays | {"restrictions": np.array([*terms.restrictions.values()], bool)}
    arrays["held"] = np.array([fleet.restrictions.is_held(why, rows) for why in terms.holds], bool)
    if (periods := fleet.on_the_clock) is not None:
        header["leap"] = periods.leap and list(map(int, periods.leap))
    if periods is not None and periods.in_step:
        waiting, saved_row = periods.open.waiting(), np.zeros(len(fleet.objects.names), np.int64)
        saved_row[rows] = np.arange(len(rows))
        waiting = waiting._replace(rows=saved_row[waiting.rows])
        arrays |= {f"waiting.{name}": column for name, column in waiting._asdict().items()}
        header["decided_until"] = int(periods.decided_until)
    if fleet.view is not None:
        arrays |= {f"view.{name}": array for name, array in fleet.view.snapshot().items()}
    arrays["recent"] = np.array([*[NO_TIME] * WITNESSES, *fleet.clock.recent][-WITNESSES:])
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def open_state(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read the header and the arrays of a state file, as the present version has them."""
    if not path.is_file():
        raise InputError(f"{path} is no saved state: check the path, or start with Placer.load")
    with unless_damaged(path, _IF_DAMAGED):
        arrays = read_arrays(path)
        header = json.loads(arrays["header"].tobytes())
        check_version(header, _FORMAT, _VERSION, path)
        if header["version"] < 2:
            _from_version_1(header, arrays)
        if header["version"] < 3:
            _from_version_2(arrays)
    return header, arrays


def read_state(
    path: Path, policy: Policy | None, forecaster: Forecaster | None, lateness: float | None
) -> Fleet:
    """Open a state file of any released version. The arguments are those of `Placer.restore`."""
    header, arrays = open_state(path)
    with unless_damaged(path, _IF_DAMAGED):
        model = unpack(header["model"], with_prefix(arrays, "model."), forecaster, path)
        if header["policy"] is None and class_name(policy) != header["policy_class"]:
            raise InputError(f"{path} needs its {header['policy_class']}: pass it as policy=")
        lateness = header["lateness"] if lateness is None else lateness
        return _fleet_from(header | {"lateness": lateness}, arrays, model, policy)


def with_model(fleet: Fleet, model: Model) -> Fleet:
    """Copy a fleet's whole state for a model that `continues` its own."""
    arrays = packed(fleet)
    return _fleet_from(json.loads(arrays["header"].tobytes()), arrays, model, fleet.policy)


def copy_of(fleet: Fleet) -> Fleet:
    """Copy a fleet with all that keeps its objects still. The two share only the model."""
    arrays = {name: array.copy() for name, array in packed(fleet).items()}
    twin = _fleet_from(json.loads(arrays["header"].tobytes()), arrays, fleet.model, fleet.policy)
    twin.saved_holds = fleet.saved_holds | twin.saved_holds
    return twin


def _fleet_from(
    header: dict[str, Any], arrays: dict[str, Array], model: Model, policy: Policy | None
) -> Fleet:
    recent = arrays["recent"][arrays["recent"] != NO_TIME].tolist()
    fleet = Fleet(
        model, header["policy"] or policy, header["replan_every"], header["lateness"], recent
    )
    fleet.dry_run, fleet.shadow = header.get("dry_run", False), header.get("shadow", False)
    _fill(fleet, header, arrays)
    for reason, held in zip(header.get("holds", []), arrays.get("held", []), strict=True):
        fleet.saved_holds[reason] = set(compress(header["objects"], held))
    fleet.saved_avoided = {(name, host) for name, host in header.get("avoided", [])}
    return fleet


def _fill(fleet: Fleet, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Give a new fleet the limits and the objects of a state file."""
    terms, hosts, names = fleet.engine.terms, len(fleet.sites.hosts), header["objects"]
    terms.drained[header["drained"]] = True
    saved = with_prefix(arrays, "object.")
    if header["version"] >= 3:
        masks = arrays["restrictions"].reshape(len(header["restricted"]), hosts)
        terms.restrictions = dict(zip(header["restricted"], masks, strict=True))
        fleet.set_limits(Limits.unpacked(header["limits"], arrays, hosts))
    if (periods := fleet.on_the_clock) is not None:
        periods.keep_in_step("decided_until" in header)
        periods.leap = header.get("leap") and tuple(header["leap"])
    if header["version"] < _VERSION and names:
        saved = _padded(fleet, saved, names)
    if fleet.view is not None:
        fleet.view.restore(with_prefix(arrays, "view."))
    if names:
        fleet.objects.restore(saved, names)
    if periods is not None and periods.in_step:
        periods.decided_until = header["decided_until"]
        periods.open.record(Counts(*(arrays[f"waiting.{name}"] for name in Counts._fields)))


def _padded(fleet: Fleet, saved: dict[str, Array], names: list[str]) -> dict[str, Array]:
    """Add the arrays that earlier versions lack. Most are a new object's.

    Versions 1 and 2 kept no volumes. Each is estimated from the costs that were kept beside it.
    Version 3 had at most one rival under shared limits, whose imagined fleet all now begin with.
    """
    fleet.objects.add(names, np.zeros(len(names), np.int64), NO_TIME)
    blank = fleet.objects.snapshot()
    padded, one_request = blank | saved, fleet.sites.serve.mean() or 1
    padded["steps"] = np.full(len(names), float(fleet.model.horizon))
    if "shared.lag" in saved:
        contestants = len(blank["shared.lag"])
        for key in ("shared.rival_host", "shared.rival_moved_at"):
            padded[key] = saved[key][:, None].repeat(contestants, axis=1)
        padded["shared.lag"] = np.zeros(contestants)
        if contestants == 3:  # a plan, a rule and the guard
            padded["shared.lag"][1 - saved["shared.leader"]] = saved["shared.lag"]
        else:
            padded["shared.rival_host"][:] = saved["host"][:, None]
    for key in padded.keys() - saved.keys():
        prefix, _, name = key.rpartition(".")
        costs = {
            "volumes": f"{prefix}.means",
            "volume": f"{prefix}.average" if prefix else "demand",
        }
        if name in costs and not key.startswith("state."):
            padded[key] = (saved[costs[name]].mean(axis=-1) / one_request).reshape(
                padded[key].shape
            )
    return padded


def _from_version_1(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Add what version 1 lacks. It knew no periods, no cooldown and no drains."""
    arrays["recent"] = np.array([header["latest"] or NO_TIME])
    header |= {"lateness": 0, "drained": []}
    if count := len(header["objects"]):
        never, no = np.full(count, NO_TIME), np.zeros(count, np.int64)
        added = arrays["object.policy.position"], never, never, no, no
        arrays["object.marks"] = np.column_stack([arrays["object.marks"], *added])
        arrays["object.demand"] = np.zeros((count, len(header["model"]["sites"])))
        arrays["object.counts"], arrays["object.filled"] = np.zeros((count, 0)), np.zeros(count)


def _from_version_2(arrays: dict[str, Array]) -> None:
    """Give each of the marks an array of its own."""
    if "object.marks" in arrays:
        for name, column in zip(_MARKS, arrays.pop("object.marks").T, strict=True):
            arrays[f"object.{name}"] = column
        arrays["object.has_counts"] = np.asarray(arrays["object.counts"].any(axis=1))
