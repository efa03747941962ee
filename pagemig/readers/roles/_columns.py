"""Which columns hold the time, the object, the place and the count, by names and values."""

from collections.abc import Callable, Mapping

from pagemig.core._errors import InputError, listed
from pagemig.readers.roles._count_column import find_count
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import BY_ENDING, RANKS, TIME_LIKE, plain, setting
from pagemig.readers.values._free_text import describe_free_text
from pagemig.readers.values._spelling import clean_name

Merit = tuple[float, ...] | None  # the least wins; None is out of the question
ASKING = {"client", "origin", "source", "src", "from", "viewer", "user", "caller", "remote"}
SERVING = {"leader", "placed", "primary", "served", "serving", "target", "dest", "destination"}
_WEB_SITE = {"host", "hostname", "vhost", "domain", "authority", "zone", "server"}


class NoSiteError(InputError):
    """No column names a place."""


def find_columns(
    names: list[str],
    sample: list[list[str]],
    overrides: Mapping[str, str | None],
    source: object,
    sites: frozenset[str] = frozenset(),
) -> dict[str, int]:
    """Each role's position among `names`. `sites` are the keys of the known sites' names."""
    return Choice(names, sample, overrides, source, sites).for_rows()


class Choice:
    """The roles of one table's columns. The role "date" goes with a time that has no date."""

    def __init__(
        self,
        names: list[str],
        sample: list[list[str]],
        overrides: Mapping[str, str | None],
        source: object,
        sites: frozenset[str],
    ) -> None:
        if unknown := set(overrides) - set(RANKS):
            raise InputError(f"no column plays the role {listed(unknown)}: use {listed(RANKS)}")
        self.columns = [Column(i, name, sample, sites) for i, name in enumerate(names)]
        self.asked = {role: str(name) for role, name in overrides.items() if name is not None}
        self.chosen = {
            role: self.columns[_position(names, name, role, source)]
            for role, name in self.asked.items()
            if name.lower() != "none" or name in names
        }
        self.warnings: list[str] = []
        self._source, self._sample = source, sample
        self._choose("time", _as_time)
        self._choose_date()

    @property
    def free(self) -> list[Column]:
        return [column for column in self.columns if column not in self.chosen.values()]

    def for_rows(self) -> dict[str, int]:
        """The roles where each row has its own place."""
        axes = {"lat", "lon"}
        located = all(r in self.chosen or self._ranked(r, _as_axis(r)) for r in axes)
        named = any(m[0] < 4 for m, _ in self._ranked("site", _as_site)) and not axes & {
            *self.chosen
        }
        if "site" in self.chosen or named or not located:
            self.chosen = {role: c for role, c in self.chosen.items() if role not in axes}
            self._choose_site()
        else:
            for role in axes:
                self._choose(role, _as_axis(role))
        self._choose("object", _as_object)
        if "count" not in self.asked:
            count, self.warnings = find_count(self.free, self.chosen, self._source)
            self.chosen |= {"count": count} if count else {}
        if not {"site", "lat"} & set(self.chosen):
            self._last_label()
        return self._positions()

    def for_wide(self, cells: list[int]) -> dict[str, int]:
        """The other roles, where `cells` are a column of counts for each site."""
        self.columns = [column for column in self.columns if column.at not in cells]
        self._choose("object", _as_object)
        return self._positions()

    def _positions(self) -> dict[str, int]:
        if any(column.named_by_a_value for r, column in self.chosen.items() if r not in self.asked):
            raise InputError(
                f"{self._source} begins with values, {listed(c.name for c in self.columns)}: add a "
                "header row that names the columns, such as time,object,site"
            )
        return {role: self.chosen[role].at for role in [*RANKS, "date"] if role in self.chosen}

    def _ranked(
        self, role: str, merit: Callable[[Column], Merit]
    ) -> list[tuple[tuple[float, ...], Column]]:
        found = [] if role in self.asked else [(merit(column), column) for column in self.free]
        return sorted(((m, c) for m, c in found if m is not None), key=lambda pair: pair[0])

    def _choose(self, role: str, merit: Callable[[Column], Merit]) -> None:
        ranked = self._ranked(role, merit)
        best = [column for own, column in ranked if own == ranked[0][0]]
        if len(best) > 1:
            raise self._doubt(role, best)
        if best:
            self.chosen[role] = best[0]

    def _doubt(self, role: str, columns: list[Column]) -> InputError:
        return InputError(
            f"{self._source}: {listed(c.name for c in columns)} could each be the {role}; choose "
            f"with {setting(role, columns[0].name)}"
        )

    def _choose_date(self) -> None:
        time = self.chosen.get("time")
        if time is None:
            return
        hours = [
            c for c in self.free if c.plain in ("hour", "hr") and c.numeric and c.times is None
        ]
        clocks = [c for c in self.free if c.clock_only and c.role == "time"] + hours
        if time.plain.endswith(("date", "day")) and len(clocks) == 1 and "time" not in self.asked:
            if not any(":" in value for value in time.distinct):
                self.chosen |= {"date": time, "time": clocks[0]}
        elif time.clock_only or time.plain in ("hour", "hr"):
            dates = [c for c in self.free if c.plain.endswith(("date", "day"))]
            dates = dates or [c for c in self.free if c.written_times]
            if len(dates) == 1 and time.times is None:
                self.chosen["date"] = dates[0]

    def _choose_site(self) -> None:
        ranked = self._ranked("site", _as_site)
        rivals = [c for _, c in ranked[1:] if c.places and c.varies and not c.words & SERVING]
        if rivals and 2 <= ranked[0][0][0] <= 3:  # it leads by its name alone
            first = ranked[0][1]
            if not first.varies:
                self.chosen["site"] = rivals[0]
                return
            if first.numeric:
                raise self._doubt("site", [rivals[0], first])
        self._choose("site", _as_site)

    def _last_label(self) -> None:
        """In a table of counts, the one label that is left can only be the site."""
        labels = [c for c in self.free if c.values and not c.numeric and not c.written_times]
        labels = [c for c in labels if c.varies] or labels
        counted = "count" in self.chosen and "site" not in self.asked
        if counted and len(labels) == 1 and not (labels[0].domains or labels[0].paths):
            self.chosen["site"] = labels[0]
            return
        names = [column.name for column in self.columns]
        what = describe_free_text([" ".join(row) for row in [names, *self._sample[:100]]])
        if what and len(names) < 4 and not self.chosen and not any(c.role for c in self.columns):
            raise InputError(
                f"{self._source} looks like {what}: give a table with a header row, or JSON"
            )
        likely = [c for c in self.columns if c.in_table or c.places]
        likely += [c for c in labels if c.repeats and c.varies]
        advice = setting("site", likely[0].name) if likely else "data.columns.site=NAME"
        headless = any(map(TIME_LIKE.search, names))
        raise NoSiteError(
            f"{self._source}: cannot tell where requests come from; the columns are "
            f"{listed(names, 40)}: set {advice}{' (the likeliest)' * bool(likely)}, or "
            "data.columns.lat=NAME and data.columns.lon=NAME"
            + "; if these are values, add a header row"
            * headless
        )


def _as_time(column: Column) -> Merit:
    later = not column.words & {"start", "begin", "from"}
    timed = column.times is not None
    fine = timed and (column.numeric or any(":" in value for value in column.distinct))
    if column.role == "time" and column.rank < BY_ENDING:
        shaped = timed or column.clock_only or not column.values
        if column.rank == 2:  # a day says less than a time of day does
            return (2 if fine else 11 if shaped else 13, later)
        return (column.rank if shaped else 10.5, later)
    if column.role == "time":
        proof = str.strip if column.plain.endswith(("date", "datetime")) else TIME_LIKE.search
        # Otherwise it is a duration, such as response_time.
        return (BY_ENDING, not timed, later) if any(map(proof, column.distinct)) else None
    if column.written_times and (fine or column.in_order):
        return (10 if fine and column.varies else 12, not column.in_order, later)
    counter = column.words & {"id", "seq", "offset", "bytes", "key", "total", "count"}
    if timed and column.in_order and not counter and (not column.role or column.plain == "bucket"):
        return (10.2, later)
    return None


def _as_axis(role: str) -> Callable[[Column], Merit]:
    return lambda column: (column.rank,) if column.role == role else None


def _as_site(column: Column) -> Merit:
    named = column.role == "site"
    side = bool(column.words & SERVING) - bool(column.words & ASKING)
    if column.written_times or (not named and (column.role or side > 0)):
        return None
    if column.in_table and (named or not column.numeric):
        return (0 if side <= 0 else 3.5, not column.varies, column.rank, side)
    if not named:
        return (5, side) if column.varies and column.sure_places else None
    if column.domains and column.words & {"host", "zone", "server"}:
        return None
    if column.rank < 2:
        return (1 if column.rank == 0 else 2 if column.places else 3, not column.varies)
    return (4 if column.places and side <= 0 else 6, not column.varies, column.rank, side)


def _as_object(column: Column) -> Merit:
    if column.written_times:
        return None
    if column.role == "object":
        if column.plain == "id" and not column.repeats:
            return None  # it numbers the rows
        if column.rank > BY_ENDING or (column.rank == BY_ENDING and "bucket" in column.words):
            return (column.rank, column.at) if column.repeats and column.varies else None
        return (column.rank, not column.varies)
    # Failing a name, the object is what was asked for: a web site, or else a path on it.
    if not (column.varies and column.repeats) or column.words & {"referer", "referrer", "remote"}:
        return None
    if column.words & _WEB_SITE and column.domains:
        return (20, -len(column.distinct), column.at)
    busy = 2 * len(column.distinct) <= len(column.values)
    if column.words & {"url", "uri", "path"} and column.paths and busy:
        return (21, len(column.distinct), column.at)
    return None


def _position(names: list[str], name: str, role: str, source: object) -> int:
    found = [i for i, other in enumerate(names) if other == clean_name(name)]
    found = found or [i for i, other in enumerate(names) if plain(other) == plain(name) != ""]
    found = found or [i for i, other in enumerate(names) if other.endswith(f".{name}")]
    found = found or [i for i, other in enumerate(names) if name == f"metric.{other}"]
    if len(found) != 1:
        raise InputError(
            f"{source} has {'several columns' if found else 'no column'} named {name!r}: set "
            f"data.columns.{role} to one of {listed(names, 40)}"
        )
    return found[0]
