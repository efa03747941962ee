"""From the `data` settings to a trace, its sites and its name."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import HOUR, SECOND
from pagemig.core._errors import InputError
from pagemig.core._spaces import Period, Plane, Sites, Space
from pagemig.core._trace import Trace, one_object
from pagemig.readers.log._read_trace import read_trace
from pagemig.readers.sites._locator import Locator
from pagemig.readers.sites._read_limits import read_host_limits
from pagemig.readers.sites._read_serve import ServeTable, read_hosts, read_serve
from pagemig.readers.sites._read_sites import read_sites
from pagemig.readers.values._places import SCHEMES, Atlas
from pagemig.workload._attach import sites_for
from pagemig.workload._config import Data, Process, Reading, Regions, Shifts, Sun
from pagemig.workload._hosts import among, measured, space_of, with_hosts
from pagemig.workload._nowhere import without_nowhere
from pagemig.workload._workload import Workload, prepare
from pagemig.workload.generated import _in_the_plane, _over_sites

# A file below this size is kept row by row, so that a shorter period can be tried on it.
_FOLD_ABOVE = 16 << 20


class _Generated(NamedTuple):
    """What a generator made. Data that is not generated has none of it."""

    trace: Trace | None = None
    sites: Sites | None = None
    path: Array | None = None  # in the plane, the (n, 2) points without their noise


@dataclass(frozen=True, eq=False)
class Source:
    """The log and the tables that the `data` settings name, each read when it is first needed.

    `given` holds the "path", "sites", "hosts" or "serve" that came in memory, and not as a file.
    """

    settings: Data
    period: Period | None = None  # to which a large log is summed while it is read
    given: Mapping[str, Any] = field(default_factory=dict)

    def _setting(self, key: str) -> Any:
        return self.given.get(key, getattr(self.settings, key))

    @property
    def auto(self) -> bool:
        """Whether the sites are to be looked up by their names (`data.sites=auto`)."""
        return self.settings.sites in SCHEMES and not os.path.isfile(str(self.settings.sites))

    @cached_property
    def _atlas(self) -> Atlas:
        """Looks names up. It is given all origins and hosts, which may settle an ambiguous one."""
        hosts, trace = self._named_hosts, self._as_read
        names = [*(hosts if isinstance(hosts, list) else ())]
        names += [] if self.serve is None else self.serve.hosts
        for labels in (trace.sites, trace.placed):
            names += [] if labels is None else labels.names
        return Atlas(names, str(self.settings.sites))

    @cached_property
    def table(self) -> Sites | None:
        """The site table. None where the sites are to be found from the trace."""
        table = self._setting("sites")
        if self.auto:
            return None
        if table is None:
            return self._generated.sites
        if isinstance(self.settings, Process) and self._setting("path") is None:
            raise InputError(f"data={self.settings.name} is in the plane: drop data.sites")
        return (
            table
            if isinstance(table, Sites)
            else read_sites(table, encoding=self.settings.encoding)
        )

    @cached_property
    def serve(self) -> ServeTable | None:
        """The measured costs of `data.serve`, if that is set."""
        serve = self._setting("serve")
        return None if serve is None else read_serve(serve, encoding=self.settings.encoding)

    @cached_property
    def _named_hosts(self) -> Sites | list[str] | None:
        hosts = self._setting("hosts")
        if isinstance(hosts, list):
            return [str(name) for name in hosts]
        if hosts is None or isinstance(hosts, Sites):
            return hosts
        return read_hosts(hosts, encoding=self.settings.encoding)

    @cached_property
    def hosts(self) -> Sites | list[str] | None:
        """The hosts of `data.hosts`, as a table or as names. None makes every site a host."""
        hosts = self._named_hosts
        return self._atlas.sites(hosts) if self.auto and isinstance(hosts, list) else hosts

    def located(self, space: Space) -> dict[str, str]:
        """Say what each name of a host or an origin was taken for, if names were looked up."""
        if not (self.auto and isinstance(space, Sites)):
            return {}
        names = [] if isinstance(self._named_hosts, Sites) else list(space.names)
        if self.serve is None and self.trace.sites is not None:
            names += self.trace.sites.names
        return {name: self._atlas.describe(name) for name in names}

    def host_limits(self, sites: Sites) -> dict[str, Array]:
        """Read the columns `capacity` and `slots` of the table of hosts, if it has any."""
        hosts = self._setting("hosts")
        if hosts is None or isinstance(hosts, list | Sites):
            return {}
        return read_host_limits(hosts, Locator(sites), self.settings.encoding)

    @cached_property
    def folded(self) -> bool:
        """Whether the log is summed to `period` while it is read, as all but small files are."""
        log = self.settings.path
        if log is None or "path" in self.given or not (self.period and self.period.timed):
            return False
        return not (os.path.isfile(log) and os.path.getsize(log) < _FOLD_ABOVE)

    @cached_property
    def trace(self) -> Trace:
        """The log. If names are looked up, it lacks the few requests whose origin is no place."""
        if not self.auto or self.serve is not None:
            return self._as_read
        atlas, any_share = self._atlas, self.settings.skip_bad_rows
        return without_nowhere(
            self._as_read, lambda name: atlas.has_doubt(name) or bool(atlas.find(name)), any_share
        )

    @cached_property
    def _as_read(self) -> Trace:
        """The log: from memory, a file, Prometheus or a generator, or the bundled one."""
        data, log = self.settings, self._setting("path")
        fold = self.period.length if self.period and self.period.timed else None
        if isinstance(log, Trace):
            return log
        known = self.table if self.serve is None else self.serve.origins
        if log is not None:
            return read_log(log, data, fold if self.folded else None, known)
        if data.prometheus.url is not None:
            from pagemig.readers.prometheus._read_prometheus import read_prometheus

            trace = read_prometheus(
                **asdict(data.prometheus),
                period=_as_timedelta(fold or HOUR),
                columns=asdict(data.columns),
                skip_bad_rows=data.skip_bad_rows,
                sites=known,
            )
            assert trace.counts is not None
            seconds = (fold or HOUR) / SECOND if data.rate else 1
            return replace(trace, counts=trace.counts * seconds)
        if self._generated.trace is not None:
            return self._generated.trace
        if data.name != "harbor":
            raise InputError(f"data={data.name} names no log: set data.path=FILE")
        with as_file(files("pagemig.workload") / "data" / "harbor.csv.gz") as bundled:
            return read_log(bundled, data)

    @cached_property
    def _generated(self) -> _Generated:
        """What the generator that the settings name makes."""
        data = self.settings
        if self._setting("path") is not None or data.prometheus.url is not None:
            return _Generated()
        rng = np.random.default_rng(getattr(data, "seed", 0))
        if isinstance(data, Process):
            path, points = _in_the_plane.PROCESSES[data.name](data.n, data.sigma, rng)
            return _Generated(Trace(one_object(data.n), points=points), path=path)
        if isinstance(data, Shifts):
            return _Generated(*_over_sites.shifts(data.n, data.lengths, data.stray, rng))
        if isinstance(data, Regions):
            return _Generated(
                *_over_sites.regions(data.days, data.per_hour, data.object_count, rng)
            )
        if isinstance(data, Sun):
            sizes = data.days, data.per_day, data.object_count, data.bursts_per_day
            return _Generated(*_over_sites.sun(*sizes, rng))
        return _Generated()

    def space(self, overhead: float, period: Period | None, origins: Sites | None = None) -> Space:
        """Build the space in which the log's objects are placed.

        Args:
            overhead: What is added to the distance of every move.
            period: The period by which to decide, or None for single requests.
            origins: Sites that stand in for those that would be found from the trace.
        """
        data, table, trace = self.settings, self.table, self.trace
        if trace.points is not None:
            if overhead or period or self.hosts or self.serve:
                raise InputError("the plane has no hosts, periods or overhead: drop that setting")
            return Plane()
        if self.serve is not None:
            table = self._atlas.sites(self.serve.hosts) if self.auto else table
            return space_of(*measured(self.serve, table, self.hosts), overhead, period)
        table = origins if table is None else table
        if table is None and self.auto and trace.sites is not None:
            placed = trace.placed.names if trace.placed and self.hosts is None else ()
            table = self._atlas.sites(sorted({*trace.sites.names, *placed}))
        if table is None:
            # With coordinates and a table of hosts, `placed` names hosts and not the log's sites.
            names_hosts = trace.sites is None and isinstance(self.hosts, Sites)
            unplaced = replace(trace, placed=None) if names_hosts else trace
            table = sites_for(unplaced, data.clusters, data.train_share)
        if origins is None and trace.sites is not None:
            table = with_hosts(table, self.hosts)
        return space_of(*among(table, self.hosts), overhead, period)

    def workload(self, space: Space) -> Workload:
        """Attach the log to `space`, and split it by the shares of the settings."""
        data = self.settings
        ready = prepare(self.trace, space, data.clusters, data.train_share, data.validation_share)
        if isinstance(space, Plane):
            return replace(ready, reference=self._generated.path)
        return replace(ready, located=self.located(space))

    def unit(self, space: Space) -> str:
        """Name the unit of the serving costs: "km", "ms", or "" where it is not known."""
        table = self.settings.serve or self.settings.sites or ""
        if isinstance(space, Sites) and space.coordinates is not None and self.serve is None:
            return "km"
        return "ms" if re.search(r"(?<![a-z])ms(?![a-z])", Path(table).stem.lower()) else ""


def _as_timedelta(nanoseconds: int) -> timedelta:
    return timedelta(microseconds=nanoseconds // 1000)


def read_log(
    log: Any, data: Reading, period: int | None = None, sites: Sites | list[str] | None = None
) -> Trace:
    """Read `log` as the settings say, summed to `period` nanoseconds if that is given."""
    return read_trace(
        log,
        columns=asdict(data.columns),
        encoding=data.encoding,
        skip_bad_rows=data.skip_bad_rows,
        period=period and _as_timedelta(period),
        sites=sites,
        **data.meaning(),
    )


def name_of(data: Data) -> str:
    """Give the data set's name, or the stem of the user's file."""
    if data.path is None:
        return "prometheus" if data.prometheus.url else safe_name(data.name)
    path = Path(re.sub(r"\.(gz|zst|bz2|xz|zip)$", "", data.path, flags=re.IGNORECASE))
    named = [part for part in (path.stem, *path.parts[-2::-1]) if re.search(r"\w", part)]
    return safe_name(named[0] if named else "log")


def safe_name(name: str) -> str:
    """Make `name` fit to be part of one folder's name, on any system."""
    return re.sub(r'^\.|[\x00-\x1f<>:"/\\|?*\ud800-\udfff]', "_", name)[:60]
