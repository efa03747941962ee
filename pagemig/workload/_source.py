"""From the `data` settings to a trace, its sites and its name."""

import re
from dataclasses import asdict, replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites, Space
from pagemig.readers._read_sites import read_sites
from pagemig.readers._read_trace import read_trace
from pagemig.readers._trace import Trace, one_object
from pagemig.workload import _generators, _plane_processes
from pagemig.workload._config import Data, Process, Reading, Shifts, Sun
from pagemig.workload._workload import Workload, prepare


class Source(NamedTuple):
    settings: Data
    trace: Trace
    table: Sites | None = None  # None where the sites are to be found from the trace
    noise_free: Array | None = None

    def workload(self, space: Space | None = None) -> Workload:
        data = self.settings
        shares = data.train_share, data.validation_share
        ready = prepare(self.trace, self.table if space is None else space, data.clusters, *shares)
        return ready if self.noise_free is None else replace(ready, reference=self.noise_free)


def load(data: Data, log: Any = None, sites: Any = None) -> Source:
    """A `log` or `sites` in memory stands in for the file that the settings would name."""
    table = data.sites if sites is None else sites
    if table is not None and not isinstance(table, Sites):
        table = read_sites(table, encoding=data.encoding)
    log = data.path if log is None else log
    if log is not None:
        return Source(data, log if isinstance(log, Trace) else read_log(log, data), table)
    if isinstance(data, Process):
        if table is not None:
            raise InputError(f"data={data.name} is in the plane and has no sites: drop data.sites")
        process = _plane_processes.PROCESSES[data.name]
        path, points = process(data.n, data.sigma, np.random.default_rng(data.seed))
        return Source(data, Trace(one_object(data.n), points=points), noise_free=path)
    if isinstance(data, Shifts):
        rng = np.random.default_rng(data.seed)
        trace, sites = _generators.shifts(data.n, data.lengths, data.stray, rng)
    elif isinstance(data, Sun):
        rng = np.random.default_rng(data.seed)
        trace, sites = _generators.sun(
            data.days, data.per_day, data.objects, data.bursts_per_day, rng
        )
    elif data.name == "harbor":
        with as_file(files("pagemig.workload") / "data" / "harbor.csv.gz") as bundled:
            return Source(data, read_log(bundled, data), table)
    else:
        raise InputError(f"data={data.name} names no log: set data.path=FILE")
    return Source(data, trace, sites if table is None else table)


def read_log(path: Any, data: Reading) -> Trace:
    return read_trace(
        path,
        columns=asdict(data.columns),
        time_format=data.time_format,
        encoding=data.encoding,
        skip_bad_rows=data.skip_bad_rows,
    )


def name_of(data: Data) -> str:
    """The data set's name, or the stem of the user's file."""
    if data.path is None:
        return safe_name(data.name)
    path = Path(re.sub(r"\.gz$", "", data.path, flags=re.IGNORECASE))
    named = [part for part in (path.stem, *path.parts[-2::-1]) if re.search(r"\w", part)]
    return safe_name(named[0] if named else "log")


def safe_name(name: str) -> str:
    """`name` as part of one folder's name, on any system."""
    return re.sub(r'^\.|[\x00-\x1f<>:"/\\|?*\ud800-\udfff]', "_", name)[:60]
