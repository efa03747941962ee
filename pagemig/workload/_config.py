"""The types of the `data` settings, and their checks. The values are in `conf/data/`."""

from dataclasses import dataclass
from typing import Any

from pagemig.core._errors import (
    InputError,
    check_at_least,
    check_each,
    check_share,
    check_within,
)
from pagemig.core._sizes import MAX_REQUESTS, MAX_SITES


@dataclass
class Columns:
    """The log's column for each role. None leaves it to be found."""

    time: str | None
    object: str | None
    site: str | None
    lat: str | None
    lon: str | None
    count: str | None
    placed: str | None


@dataclass
class Prometheus:
    """The server and the query from which counts are read in place of a file."""

    url: str | None
    query: str | None
    start: Any
    end: Any


@dataclass
class Reading:
    """The settings that say how a log's text is read."""

    time_format: str | None
    encoding: str | None
    skip_bad_rows: bool
    columns: Columns


@dataclass
class Data(Reading):
    """The `data` settings that every data set has."""

    name: str
    path: str | None
    prometheus: Prometheus
    sites: str | None
    hosts: Any
    serve: str | None
    clusters: int
    train_share: float
    validation_share: float

    def check(self) -> None:
        """Raise InputError for the first setting that is out of its range."""
        check_within("data.clusters", self.clusters, 1, MAX_SITES)
        check_share("data.train_share", self.train_share)
        check_share("data.validation_share", self.validation_share)
        check_share("data.train_share + validation_share", self.train_share + self.validation_share)
        for key in ("path", "sites", "hosts", "serve"):
            if getattr(self, key) in ("", []):
                raise InputError(f"data.{key} is empty: give it a value, or leave it out")
        if not isinstance(self.hosts, str | list | None):
            raise InputError("data.hosts takes a file, or a list of names such as [oslo,lima]")
        server = self.prometheus
        if (server.url is None) != (server.query is None) or (server.url and self.path):
            raise InputError("set both data.prometheus.url and .query, and then no data.path")


@dataclass
class Generated(Data):
    """The settings that every generated data set has."""

    seed: int

    def check(self) -> None:
        super().check()
        check_at_least("data.seed", self.seed, 0)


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
class Sun(Generated):
    """The settings of `data=sun`."""

    days: int
    per_day: float
    objects: int
    bursts_per_day: float

    def check(self) -> None:
        super().check()
        check_within("data.days", self.days, 1, 3650)
        check_at_least("data.objects", self.objects, 1)
        check_within("data.bursts_per_day", self.bursts_per_day, 0, 24)
        total = self.days * self.per_day * self.objects
        check_within("data.days × per_day × objects", total, 1, MAX_REQUESTS)


@dataclass
class Regions(Generated):
    """The settings of `data=regions`."""

    days: int
    per_hour: float
    objects: int

    def check(self) -> None:
        super().check()
        check_at_least("data.objects", self.objects, 1)
        check_within("data.per_hour", self.per_hour, 1e-3, 1e15)
        check_within("data.days × objects", self.days * self.objects, 1, MAX_REQUESTS // (24 * 8))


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
