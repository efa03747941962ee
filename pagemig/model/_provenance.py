"""The record of how a model came about: its settings, its log and its training."""

import hashlib
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from itertools import chain
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._settings import choices, defaults, flatten
from pagemig.core.demand._forms import PeriodCounts
from pagemig.workload._workload import Workload

_MARKS = 64
_ROWS_IN_A_MARK = 16  # enough that no other log has the mark by chance


@dataclass(frozen=True, kw_only=True)
class TrainingLog:
    """Enough about the log that a model was trained on to recognise it in another log.

    The names of the fields are keys of the stored manifest. A row is a row of `Workload.steps`.
    """

    requests: int = 0  # the rows of the whole log
    objects: int = 0
    columns: dict[str, str] = field(default_factory=dict)  # role -> the log's column
    time_format: str | None = None  # the log's `Trace.date_order`
    decimal: str | None = None  # its `Trace.decimal`
    row_period: int | None = None  # its `Trace.row_period`
    sha256: str = ""  # the `fingerprint` of all rows
    seen: int = 0  # the rows before the test part
    seen_sha256: str = ""  # the `fingerprint` of those
    sparse_hashes: bool = False  # before format 3, counts were hashed as a dense table
    period: list[int] | None = None  # the times of the first and the last seen row, in nanoseconds
    marks: list[str] = field(default_factory=list)  # "time:checksum" of short runs of seen rows

    @property
    def last_seen_time(self) -> int | None:
        """The time of the last row before the test part, or None if the log had no times."""
        return None if self.period is None else self.period[-1]


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """How a model came about. No decision depends on it, and a hand-built model has the defaults.

    `Model.about` holds the same as plain dicts, which is how it is stored.
    """

    settings: dict[str, Any] = field(default_factory=dict)  # nested, as in `conf/`
    trained_on: TrainingLog = field(default_factory=TrainingLog)
    site_notes: list[str] = field(default_factory=list)  # what was assumed about the sites
    unit: str = ""  # of the serving costs, where it is known
    epochs: list[dict[str, float]] = field(default_factory=list)  # the figures of each epoch
    mlflow: dict[str, str] = field(default_factory=dict)  # "experiment_id" and "run_id", or empty

    @classmethod
    def from_dict(cls, about: Mapping[str, Any]) -> "Provenance":
        """Read `Model.about`. Keys that a user added are ignored, and missing ones get defaults."""
        log = TrainingLog(**_fields_of(TrainingLog, about.get("trained_on", {})))
        values = _fields_of(cls, about)
        values["trained_on"] = log
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Give the record as `Model.about` holds it."""
        about = asdict(self)
        if not self.mlflow:
            del about["mlflow"]
        return about

    def setting(self, key: str) -> Any:
        """Look up a dotted key such as "data.time_format". Give None if it was not recorded."""
        value: Any = self.settings
        for name in key.split("."):
            value = value.get(name) if isinstance(value, Mapping) else None
        return value

    def forecaster_settings(self) -> dict[str, Any]:
        """Give the settings below `model` by dotted keys, with defaults for the keys it lacks."""
        recorded = self.setting("model") or {}
        return usual_settings(recorded) | flatten(recorded)

    def unusual(self) -> list[str]:
        """List, as overrides, how the forecaster's settings differ from its defaults."""
        changed = unusual_settings(self.setting("model") or {})
        found = [f"model.{key}={value}" for key, value in changed.items()]
        return found + [
            f"s_hat={form}" for form in [self.setting("s_hat")] if form not in (None, "auto")
        ]


def usual_settings(model: Mapping[str, Any]) -> dict[str, Any]:
    """Give the defaults for the `model` settings, by dotted keys. A user's own name has none."""
    name = model.get("name")
    return flatten(defaults(model=name)["model"]) if name in choices("model") else {}


def unusual_settings(model: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the `model` settings that are not the defaults, by dotted keys."""
    usual, settings = usual_settings(model), flatten(model)
    # A forecaster that was given as an instance is recorded by the bare name of a built-in class.
    if not usual or usual["_target_"] == f"pagemig.forecast.{settings.get('_target_')}":
        settings.pop("_target_", None)
    return {
        key: value for key, value in settings.items() if key != "name" and usual.get(key) != value
    }


def _fields_of(record: type, values: Mapping[str, Any]) -> dict[str, Any]:
    return {entry.name: values[entry.name] for entry in fields(record) if entry.name in values}


def describe(workload: Workload) -> TrainingLog:
    """Record the log of `workload`, and above all its rows before the test part."""
    steps, seen = workload.steps, workload.test_start
    seen_times, marks = None, []
    if steps.times is not None:
        seen_times = [int(steps.times[0]), int(steps.times[seen - 1])]
        rows = np.unique(np.linspace(0, max(0, seen - _ROWS_IN_A_MARK), _MARKS).astype(int))
        marks = [f"{steps.times[row]}:{_checksum(workload, row)}" for row in rows]
    return TrainingLog(
        requests=len(steps),
        objects=len(steps.objects.names),
        columns=workload.trace.columns,
        time_format=workload.trace.date_order,
        decimal=workload.trace.decimal,
        row_period=workload.trace.row_period,
        sha256=fingerprint(workload, len(steps), sparse=True),
        seen=seen,
        seen_sha256=fingerprint(workload, seen, sparse=True),
        sparse_hashes=True,
        period=seen_times,
        marks=marks,
    )


def fingerprint(workload: Workload, rows: int, sparse: bool) -> str:
    """Hash the first `rows` rows. Unless `sparse`, counts are hashed as a dense table."""
    demand, steps, digest = workload.demand.cut(0, rows), workload.steps[:rows], hashlib.sha256()
    contents: Iterable[Array] = (chunk.places for chunk in demand.in_chunks())
    if sparse and isinstance(demand, PeriodCounts):
        contents = demand.offsets, demand.origins, demand.counts, demand.known
    for column in chain(contents, (steps.objects.codes, steps.times, steps.coordinates)):
        if column is not None:
            digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()


def is_in_test_part(workload: Workload, mark: str) -> bool:
    """Tell whether the run of rows behind one of `TrainingLog.marks` begins in the test part."""
    assert workload.steps.times is not None
    time, checksum = map(int, mark.split(":"))
    first, end = np.searchsorted(workload.steps.times, [time, time + 1])
    rows = range(max(first, workload.test_start), min(end, first + 10_000))
    return any(_checksum(workload, row) == checksum for row in rows)


def _checksum(workload: Workload, row: int) -> int:
    """Give a checksum of a few rows from `row` on."""
    places, times, _ = workload.demand.cut(row, row + _ROWS_IN_A_MARK).to_requests()
    assert times is not None
    return zlib.crc32(times.tobytes() + places.tobytes())
