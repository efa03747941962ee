"""The types of the `data` settings, and their checks. The values are in `conf/data/`."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pagemig.core._errors import (
    InputError,
    check_at_least,
    check_each,
    check_share,
    check_within,
)
from pagemig.core._settings import defaults
from pagemig.core._sizes import MAX_REQUESTS, MAX_SITES
from pagemig.readers.log._object_names import parse_page_size
from pagemig.readers.log._options import check_options
from pagemig.readers.roles._names import as_overrides


@dataclass
class Columns:
    """The log's column for each role. None leaves it to be found."""

    time: str | None
    object: Any  # a name, or a list of names
    site: str | None
    lat: str | None
    lon: str | None
    count: str | None
    placed: str | None
    op: str | None
    address: str | None
    cpu: str | None
    ignore: Any  # as `object`

    def ignored(self) -> list[str]:
        """List the columns that are to be left unused without a question."""
        return as_overrides({"ignore": self.ignore})[1]


@dataclass
class MetricsServer:
    """The server and the query from which counts are read, in training and by `place`."""

    url: str | None
    query: str | None
    start: Any
    headers: Any  # a mapping, or one written as text
    token_file: str | None
    timeout: float | None

    def access(self) -> dict[str, Any]:
        """Give the settings for each request to the server, as the reader's keywords."""
        return {"headers": self.headers, "token_file": self.token_file, "timeout": self.timeout}


@dataclass
class Prometheus(MetricsServer):
    """The server from which a past is read in place of a file, up to the time `end`."""

    end: Any


@dataclass
class Reading:
    """The settings that say how a log's text is read."""

    time_format: str | None
    encoding: str | None
    skip_bad_rows: bool
    columns: Columns
    timezone: Any
    stamp: str | None
    rate: bool | None
    where: Any  # a mapping, or one written as text
    decimal: str | None

    def meaning(self) -> dict[str, Any]:
        """Give the settings that say what the values mean, as keywords of `read_trace`."""
        keys = "time_format", "timezone", "stamp", "rate", "where", "decimal"
        return {key: getattr(self, key) for key in keys}

    def check_for(self, server: MetricsServer) -> None:
        """Raise InputError for a setting that is wrong, or does not suit the source."""
        check_options(**self.meaning())
        if server.url is None and any(value is not None for value in server.access().values()):
            raise InputError("that setting is for a server: set data.prometheus.url too")
        if server.url is not None and (self.where or self.stamp):
            raise InputError(
                "a server's reply needs neither data.where nor data.stamp: drop it, and select "
                "the series in data.prometheus.query"
            )


@dataclass
class Data(Reading):
    """The `data` settings that every data set has."""

    name: str
    path: str | None
    prometheus: Prometheus
    sites: str | None
    hosts: Any
    serve: str | None
    objects: Any  # a table; for data=regions and data=sun, it may be their number instead
    read_ops: list[str] | None
    write_ops: list[str] | None
    page_size: Any
    clusters: int
    train_share: float
    validation_share: float

    @property
    def object_table(self) -> str | None:
        """The file with the terms for single objects, if one is set."""
        return self.objects if isinstance(self.objects, str) else None

    def check(self) -> None:
        """Raise InputError for the first setting that is out of its range."""
        check_within("data.clusters", self.clusters, 1, MAX_SITES)
        parse_page_size(self.page_size)
        check_share("data.train_share", self.train_share)
        check_share("data.validation_share", self.validation_share)
        check_share("data.train_share + validation_share", self.train_share + self.validation_share)
        for key in ("path", "sites", "hosts", "serve", "objects"):
            if getattr(self, key) in ("", []):
                raise InputError(f"data.{key} is empty: give it a value, or leave it out")
        if not isinstance(self.hosts, str | list | None):
            raise InputError("data.hosts takes a file, or a list of names such as [oslo,lima]")
        is_count = isinstance(self, GeneratedFleet) and isinstance(self.objects, Integral)
        if not (is_count or isinstance(self.objects, str | None)):
            raise InputError(
                "data.objects takes a table, with the columns object, D, size and hosts"
            )
        server = self.prometheus
        if (server.url is None) != (server.query is None) or (server.url and self.path):
            raise InputError("set both data.prometheus.url and .query, and then no data.path")
        self.check_for(server)


@dataclass
class Generated(Data):
    """The settings that every generated data set has."""

    seed: int

    def check(self) -> None:
        super().check()
        check_at_least("data.seed", self.seed, 0)


@dataclass
class GeneratedFleet(Generated):
    """The settings of generated data with several objects."""

    @property
    def object_count(self) -> int:
        """How many objects to generate: `objects`, or the usual number if that is a table."""
        is_number = isinstance(self.objects, Integral)
        return int(self.objects if is_number else defaults(data=self.name)["data"]["objects"])


@dataclass
class Shifts(Generated):
    """The settings of `data=shifts`."""

    n: int
    lengths: list[int]
    stray: float

    def check(self) -> None:
        super().check()
        check_within("data.n", self.n, 1, MAX_REQUESTS)
        check_within("the number of data.lengths", len(self.lengths), 2, MAX_SITES)
        check_each("data.lengths", self.lengths, 1)
        check_within("the sum of data.lengths", sum(self.lengths), 2, MAX_REQUESTS)
        check_within("data.stray", self.stray, 0, 1)


@dataclass
class Sun(GeneratedFleet):
    """The settings of `data=sun`."""

    days: int
    per_day: float
    bursts_per_day: float

    def check(self) -> None:
        super().check()
        check_within("data.days", self.days, 1, 3650)
        check_at_least("data.objects", self.object_count, 1)
        check_within("data.bursts_per_day", self.bursts_per_day, 0, 24)
        total = self.days * self.per_day * self.object_count
        check_within("data.days × per_day × objects", total, 1, MAX_REQUESTS)


@dataclass
class Regions(GeneratedFleet):
    """The settings of `data=regions`."""

    days: int
    per_hour: float

    def check(self) -> None:
        super().check()
        check_at_least("data.objects", self.object_count, 1)
        check_within("data.per_hour", self.per_hour, 1e-3, 1e15)
        check_within(
            "data.days × objects", self.days * self.object_count, 1, MAX_REQUESTS // (24 * 8)
        )


@dataclass
class Process(Generated):
    """The settings of `data=line` and `data=brownian`."""

    n: int
    sigma: float

    def check(self) -> None:
        super().check()
        check_within("data.n", self.n, 1, MAX_REQUESTS)
        check_at_least("data.sigma", self.sigma, 0)


KINDS = {"regions": Regions, "shifts": Shifts, "sun": Sun, "line": Process, "brownian": Process}
