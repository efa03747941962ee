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
from pagemig.core._errors import InputError, listed
from pagemig.core._layouts import SEPARATOR
from pagemig.core._spaces import Period, Plane, Sites, Space
from pagemig.core._trace import Trace, one_object
from pagemig.readers.log._labels import is_placeholder
from pagemig.readers.log._read_trace import read_trace
from pagemig.readers.sites._locator import Locator
from pagemig.readers.sites._numa import Nodes
from pagemig.readers.sites._read_limits import read_host_limits, read_objects
from pagemig.readers.sites._read_serve import ServeTable, read_hosts, read_serve
from pagemig.readers.sites._read_sites import read_sites
from pagemig.readers.values._places import SCHEMES, Atlas
from pagemig.workload import _generated
from pagemig.workload._attach import sites_for
from pagemig.workload._config import Data, Process, Reading, Regions, Shifts, Sun
from pagemig.workload._hosts import among, measured, space_of, with_hosts
from pagemig.workload._nowhere import without_nowhere
from pagemig.workload._workload import Workload, prepare

# A file below this size is kept row by row, so that a shorter period can be tried on it.
_FOLD_ABOVE = 16 << 20


class _GeneratorOutput(NamedTuple):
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
    replicated: bool = False  # whether objects have several copies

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
        names += [] if trace.sites is None else trace.sites.names
        return Atlas(names + self._placed_on(trace), str(self.settings.sites))

    def _placed_on(self, trace: Trace) -> list[str]:
        """Name the hosts on which the log says that objects or their copies were."""
        names = [] if trace.placed is None else trace.placed.names
        if not self.replicated:
            return names
        return list(dict.fromkeys(host.strip() for n in names for host in n.split(SEPARATOR)))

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
        names = [] if isinstance(self._named_hosts, Sites) else list(space.hosts.names)
        if self.serve is None and self.trace.sites is not None:
            names += self.trace.sites.names
        return {name: self._atlas.describe(name) for name in names}

    def host_limits(self, sites: Sites, notes: list[str] | None = None) -> dict[str, Array]:
        """Read the columns `capacity` and `slots` of the table of hosts, if it has any."""
        hosts = self._setting("hosts")
        if hosts is None or isinstance(hosts, list | Sites):
            return {}
        data = self.settings
        return read_host_limits(hosts, Locator(sites), data.encoding, data.columns.ignored(), notes)

    def _unused_columns(self, hosts: Sites) -> list[str]:
        """Name what is not used of the tables of the hosts and the objects."""
        data, notes = self.settings, list[str]()
        self.host_limits(hosts, notes)
        table = self.given.get("objects", data.object_table)
        if table is not None and not (isinstance(table, str) and table == "none"):
            read_objects(table, Locator(hosts), data.encoding, data.columns.ignored(), notes)
        return notes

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
        if self._as_read.from_cpus and isinstance(self.table, Nodes):
            return self.table.by_node(self._as_read)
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
            return read_log(log, data, fold if self.folded else None, known, self.replicated)
        if data.prometheus.url is not None:
            from pagemig.readers.prometheus._read_prometheus import read_prometheus

            trace = read_prometheus(
                **asdict(data.prometheus),
                period=_as_timedelta(fold or HOUR),
                columns=asdict(data.columns),
                skip_bad_rows=data.skip_bad_rows,
                sites=known,
                ops=self.replicated,
                offset=self.period.offset / SECOND if self.period else 0,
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
    def _generated(self) -> _GeneratorOutput:
        """What the generator that the settings name makes."""
        data = self.settings
        if self._setting("path") is not None or data.prometheus.url is not None:
            return _GeneratorOutput()
        rng = np.random.default_rng(getattr(data, "seed", 0))
        if isinstance(data, Process):
            path, points = _generated.PROCESSES[data.name](data.n, data.sigma, rng)
            return _GeneratorOutput(Trace(one_object(data.n), points=points), path=path)
        if isinstance(data, Shifts):
            return _GeneratorOutput(*_generated.shifts(data.n, data.lengths, data.stray, rng))
        if isinstance(data, Regions):
            return _GeneratorOutput(
                *_generated.regions(data.days, data.per_hour, data.object_count, rng)
            )
        if isinstance(data, Sun):
            sizes = data.days, data.per_day, data.object_count, data.bursts_per_day
            return _GeneratorOutput(*_generated.sun(*sizes, rng))
        return _GeneratorOutput()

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
            placed = self._placed_on(trace) if self.hosts is None else ()
            table = self._atlas.sites(sorted({*trace.sites.names, *placed}))
        if table is None:
            # With coordinates and a table of hosts, `placed` names hosts and not the log's sites.
            names_hosts = trace.sites is None and isinstance(self.hosts, Sites)
            placed = () if names_hosts else self._placed_on(trace)
            table = sites_for(trace, data.clusters, data.train_share, placed)
        if table is not origins and trace.sites is not None:
            table = with_hosts(table, self.hosts)
        return space_of(*among(table, self._real_hosts(table)), overhead, period)

    def _real_hosts(self, origins: Sites) -> Sites | list[str] | None:
        """Give the hosts, without nodes that have no memory, and marks such as NULL in the log."""
        unfit = self.table.without_memory if isinstance(self.table, Nodes) else []
        if self.hosts is None and self.table is None:
            unfit = list(filter(is_placeholder, origins.names))
        if not unfit or isinstance(self.hosts, Sites):
            return self.hosts
        if named := set(unfit) & set(self.hosts or ()):
            raise InputError(
                f"the node {listed(sorted(named))} has no memory: drop it from data.hosts"
            )
        return self.hosts or [name for name in origins.names if name not in unfit] or None

    def workload(self, space: Space) -> Workload:
        """Attach the log to `space`, and split it by the shares of the settings."""
        data = self.settings
        ready = prepare(self.trace, space, data.clusters, data.train_share, data.validation_share)
        if isinstance(space, Plane):
            return replace(ready, reference=self._generated.path)
        notes = *ready.notes, *self._unused_columns(space.hosts)
        return replace(ready, located=self.located(space), notes=notes)

    def unit(self, space: Space) -> str:
        """Name the unit of the serving costs: "km", "ms", or "" where it is not known."""
        table = self.settings.serve or self.settings.sites or ""
        if isinstance(space, Sites) and space.hosts.coordinates is not None and self.serve is None:
            return "km"
        return "ms" if re.search(r"(?<![a-z])ms(?![a-z])", Path(table).stem.lower()) else ""


def _as_timedelta(nanoseconds: int) -> timedelta:
    return timedelta(microseconds=nanoseconds // 1000)


def read_log(
    log: Any,
    data: Reading,
    period: int | None = None,
    sites: Sites | list[str] | None = None,
    ops: bool = False,
) -> Trace:
    """Read `log` as the settings say, summed to `period` nanoseconds if that is given."""
    return read_trace(
        log,
        columns=asdict(data.columns),
        encoding=data.encoding,
        skip_bad_rows=data.skip_bad_rows,
        period=period and _as_timedelta(period),
        sites=sites,
        ops=ops,
        page_size=data.page_size if isinstance(data, Data) else 4096,
        **data.meaning(),
    )
