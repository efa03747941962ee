"""Which columns hold the time, the object, the place and the count, by names and values."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pagemig.core._errors import InputError, listed
from pagemig.readers.roles._count_column import find_count, is_periodic
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._fit import (
    ASKED_FOR,
    CLIENT_WORDS,
    COUNTER_WORDS,
    SERVER_WORDS,
    Fit,
    SiteTier,
    describes_the_request,
    fit_as_lat,
    fit_as_lon,
    fit_as_object,
    fit_as_site,
    fit_as_time,
)
from pagemig.readers.roles._names import NAMES_BY_ROLE, TIME_LIKE, column_setting, plain
from pagemig.readers.roles._operations import find_op
from pagemig.readers.values._free_text import describe_free_text
from pagemig.readers.values._spelling import clean_name

_FIT_AS = {
    "time": fit_as_time,
    "site": fit_as_site,
    "lat": fit_as_lat,
    "lon": fit_as_lon,
    "object": fit_as_object,
}
_AXES = ("lat", "lon")
_HOUR_NAMES = ("hour", "hr")
_DATE_ENDINGS = ("date", "day")
_CLOCK_OR_YEAR = re.compile(r"\d:\d\d|\b20\d\d")


class NoSiteError(InputError):
    """No column names a place."""


class _Candidate(NamedTuple):
    fit: Fit
    column: Column


def find_columns(
    names: list[str],
    sample: list[list[str]],
    overrides: Mapping[str, str | None],
    source: object,
    site_keys: frozenset[str] = frozenset(),
) -> dict[str, int]:
    """Map each role to its position among `names`. The arguments are those of `RoleChooser`."""
    return RoleChooser(names, sample, overrides, source, site_keys).for_long_table()


class RoleChooser:
    """Gives roles to the columns of one table.

    The time is chosen at once. Call either `for_long_table` or `for_wide_table` for the rest. If
    the time's column has only times of day, the column with their dates gets the role "date".

    Args:
        names: The columns' names.
        sample: The first rows, as text.
        overrides: The user's choices. A role maps to a column's name, to "none" to leave it
            unused, or to None to have it found.
        source: What error messages call the table.
        site_keys: The `site_key` of each site in the user's site table.

    Attributes:
        chosen: The column of each role that has one so far.
        warnings: Doubts about the choice.
    """

    def __init__(
        self,
        names: list[str],
        sample: list[list[str]],
        overrides: Mapping[str, str | None],
        source: object,
        site_keys: frozenset[str],
    ) -> None:
        if unknown := set(overrides) - set(NAMES_BY_ROLE):
            raise InputError(
                f"no column plays the role {listed(unknown)}: use {listed(NAMES_BY_ROLE)}"
            )
        self._source = source
        self._sample = sample
        self._columns = [Column(i, name, sample, site_keys) for i, name in enumerate(names)]
        self._overrides = {role: str(name) for role, name in overrides.items() if name is not None}
        self.chosen = {
            role: self._columns[position_of(names, name, role, source)]
            for role, name in self._overrides.items()
            if name.lower() != "none" or name in names
        }
        self.warnings: list[str] = []
        self._choose("time")
        self._pair_date_and_time()

    @property
    def unassigned(self) -> list[Column]:
        """The columns that have no role yet."""
        return [column for column in self._columns if column not in self.chosen.values()]

    def for_long_table(self) -> dict[str, int]:
        """Map each role to a position, in a table where each row names its site or coordinates.

        Raises:
            NoSiteError: No column says where the requests come from.
            InputError: Several columns fit a role equally well, or the header is missing.
        """
        if self._use_coordinates():
            for axis in _AXES:
                self._choose(axis)
        else:
            for axis in _AXES:
                self.chosen.pop(axis, None)
            self._choose_site()
        self._choose("object")
        if "count" not in self._overrides:
            count, self.warnings = find_count(self.unassigned, self.chosen, self._source)
            if count:
                self.chosen["count"] = count
        self._choose_op()
        if "site" not in self.chosen and "lat" not in self.chosen:
            self._choose_last_label_as_site()
        self._doubt_missing_time(is_table="count" in self.chosen)
        return self._positions()

    def for_wide_table(self, count_columns: list[int]) -> dict[str, int]:
        """Map the other roles to positions, where each of `count_columns` counts one site."""
        self._columns = [column for column in self._columns if column.position not in count_columns]
        self._choose("object")
        self._choose_op()
        self._doubt_missing_time(is_table=True)
        return self._positions()

    def _choose_op(self) -> None:
        if "op" not in self._overrides and (column := find_op(self.unassigned)):
            self.chosen["op"] = column

    def _doubt_missing_time(self, is_table: bool) -> None:
        """Refuse to read without times if a column plainly holds them, and warn if one may.

        A table of counts needs its times. In a log of requests, dates in no order may well be
        about something else, such as a birthday.
        """
        if "time" in self.chosen or "time" in self._overrides:
            return
        for column in self.unassigned:
            is_named = column.named_like_a_time and not column.numeric
            if is_named and column.distinct and all(map(_CLOCK_OR_YEAR.search, column.distinct)):
                plainly = True
            elif column.times is not None and not (column.role or column.words & COUNTER_WORDS):
                plainly = is_table and (column.holds_dates or is_periodic(column))
            else:
                continue
            if column.varies:
                doubt = (
                    f"{column.name!r} seems to hold the times: if so, set "
                    f"{column_setting('time', column.name)}; if not, data.columns.time=none"
                )
                if plainly and (is_table or column.times is not None):
                    raise InputError(f"{self._source}: {doubt}")
                self.warnings.append(f"the rows were taken in the file's order, but {doubt}")

    def _positions(self) -> dict[str, int]:
        """Return the chosen columns' positions, unless their names show that there is no header."""
        guessed = [column for role, column in self.chosen.items() if role not in self._overrides]
        if any(column.named_by_a_value for column in guessed):
            names = listed(column.name for column in self._columns)
            raise InputError(
                f"{self._source} begins with values, {names}: add a header row that names the "
                "columns, such as time,object,site"
            )
        roles = [*NAMES_BY_ROLE, "date"]
        return {role: self.chosen[role].position for role in roles if role in self.chosen}

    def _candidates(self, role: str) -> list[_Candidate]:
        """List the unassigned columns that fit a role, best first, unless the user has set it."""
        if role in self._overrides:
            return []
        fit_of = _FIT_AS[role]
        found = [_Candidate(fit, column) for column in self.unassigned if (fit := fit_of(column))]
        return sorted(found, key=lambda candidate: candidate.fit)

    def _choose(self, role: str) -> None:
        """Give the role to the column that fits it best, if any does. A tie is an error."""
        candidates = self._candidates(role)
        best = [column for fit, column in candidates if fit == candidates[0].fit]
        if len(best) > 1:
            raise self._tie_error(role, best)
        if best:
            self.chosen[role] = best[0]

    def _tie_error(self, role: str, columns: list[Column]) -> InputError:
        return InputError(
            f"{self._source}: {listed(column.name for column in columns)} could each be the "
            f"{role}; choose with {column_setting(role, columns[0].name)}"
        )

    def _pair_date_and_time(self) -> None:
        """If the time's column has only dates or only times of day, find the other half."""
        time = self.chosen.get("time")
        if time is None:
            return
        others = self.unassigned
        clocks = [other for other in others if other.holds_times_of_day and other.role == "time"]
        clocks += [
            other
            for other in others
            if other.plain_name in _HOUR_NAMES and other.numeric and other.times is None
        ]
        guessed_a_date = time.plain_name.endswith(_DATE_ENDINGS) and "time" not in self._overrides
        if guessed_a_date and len(clocks) == 1:
            if not any(":" in value for value in time.distinct):
                self.chosen |= {"date": time, "time": clocks[0]}
        elif time.holds_times_of_day or time.plain_name in _HOUR_NAMES:
            dates = [other for other in others if other.plain_name.endswith(_DATE_ENDINGS)]
            dates = dates or [other for other in others if other.holds_dates]
            if len(dates) == 1 and time.times is None:
                self.chosen["date"] = dates[0]

    def _use_coordinates(self) -> bool:
        """Tell whether requests are to be placed by latitude and longitude, and not by a site."""
        if "site" in self.chosen:
            return False
        if not all(axis in self.chosen or self._candidates(axis) for axis in _AXES):
            return False
        if any(axis in self.chosen for axis in _AXES):  # the user asked for them
            return True
        tiers = [candidate.fit.tier for candidate in self._candidates("site")]
        return all(tier >= SiteTier.WEAK_NAME_AND_PLACES for tier in tiers)

    def _choose_site(self) -> None:
        """Choose the site. A column that leads only by its name may lose to one full of places."""
        candidates = self._candidates("site")
        rivals = [
            column
            for _, column in candidates[1:]
            if column.holds_places and column.varies and not column.words & SERVER_WORDS
        ]
        by_name = (SiteTier.USUAL_NAME_AND_PLACES, SiteTier.USUAL_NAME)
        if rivals and candidates[0].fit.tier in by_name:
            leader = candidates[0].column
            if not leader.varies:
                self.chosen["site"] = rivals[0]
                return
            if leader.numeric:
                raise self._tie_error("site", [rivals[0], leader])
        self._choose("site")

    def _choose_last_label_as_site(self) -> None:
        """In a table of counts, take the one text column that is left for the site, or fail."""
        labels = [
            column
            for column in self.unassigned
            if column.values and not column.numeric and not column.holds_dates
        ]
        labels = [column for column in labels if column.varies] or labels
        if "count" in self.chosen and "site" not in self._overrides and len(labels) == 1:
            label = labels[0]
            if not label.holds_domains and not label.holds_urls and not label.words & ASKED_FOR:
                self.chosen["site"] = label
                return
        self._refuse_free_text()
        raise self._no_site_error(labels)

    def _refuse_free_text(self) -> None:
        """Refuse prose or log lines that only happened to split into a few columns."""
        names = [column.name for column in self._columns]
        kind = describe_free_text([" ".join(row) for row in [names, *self._sample[:100]]])
        any_role = self.chosen or any(column.role for column in self._columns)
        if kind and len(names) < 4 and not any_role:
            raise InputError(
                f"{self._source} looks like {kind}: give a table with a header row, or JSON"
            )

    def _no_site_error(self, labels: list[Column]) -> NoSiteError:
        """Make the error for a table without a site, with the likeliest setting to mend it."""
        names = [column.name for column in self._columns]
        likely = [
            column for column in self._columns if column.holds_known_sites or column.holds_places
        ]
        likely += [
            column
            for column in labels
            if column.repeats
            and column.varies
            and (column.words & CLIENT_WORDS or not describes_the_request(column))
        ]
        if likely:
            advice = f"{column_setting('site', likely[0].name)} (the likeliest)"
        else:
            advice = "data.columns.site=NAME"
        message = (
            f"{self._source}: cannot tell where requests come from; the columns are "
            f"{listed(names, 40)}: set {advice}, or data.columns.lat=NAME and data.columns.lon=NAME"
        )
        if any(map(TIME_LIKE.search, names)):
            message += "; if these are values, add a header row"
        return NoSiteError(message)


def matching_positions(names: Sequence[str], name: str) -> list[int]:
    """Find the columns that a user may mean: exactly, or else loosely or as a nested field."""
    return (
        [i for i, other in enumerate(names) if other == clean_name(name)]
        or [i for i, other in enumerate(names) if plain(name) and plain(other) == plain(name)]
        or [i for i, other in enumerate(names) if other.endswith(f".{name}")]
        or [i for i, other in enumerate(names) if name == f"metric.{other}"]
    )


def position_of(names: list[str], name: str, role: str, source: object) -> int:
    """Find the one column that the user named for a role."""
    found = matching_positions(names, name)
    if len(found) != 1:
        raise InputError(
            f"{source} has {'several columns' if found else 'no column'} named {name!r}: set "
            f"data.columns.{role} to one of {listed(names, 40)}"
        )
    return found[0]
