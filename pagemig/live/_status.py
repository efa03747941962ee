"""A look into a saved state, which needs neither its forecaster's class nor its policy's."""

from pathlib import Path
from typing import NamedTuple

from pagemig.core.system._archive import unless_damaged
from pagemig.live._state import open_state


class ObjectStatus(NamedTuple):
    """One object. Times are nanoseconds since 1970, or NO_TIME."""

    name: str
    host: str
    assumed: bool  # whether nothing has confirmed its position
    moved_at: int
    active_at: int


class Status(NamedTuple):
    """What a state file says about the placement."""

    policy: str
    dry_run: bool
    hosts: list[str]
    drained: list[str]
    objects: list[ObjectStatus]


def read_status(path: Path) -> Status:
    """Read a state file of any released version. Raise `InputError` if it is missing or damaged."""
    header, arrays = open_state(path)
    with unless_damaged(path, "restore a backup"):
        hosts, objects = header["model"]["sites"], []
        if names := header["objects"]:
            columns = [arrays[f"object.{key}"] for key in ("host", "pinned", "moved_at", "active")]
            rows = zip(names, *(column.tolist() for column in columns), strict=True)
            objects = [
                ObjectStatus(name, hosts[host], not pinned, moved_at, active_at)
                for name, host, pinned, moved_at, active_at in rows
            ]
        drained = [hosts[host] for host in header["drained"]]
        policy = header["policy"] or header["policy_class"]
        return Status(policy, header.get("dry_run", False), hosts, drained, objects)
