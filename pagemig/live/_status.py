"""A look into a saved state, which needs neither its forecaster's class nor its policy's."""

from pathlib import Path
from typing import NamedTuple

from pagemig.core._layouts import SEPARATOR, all_layouts, layout_names
from pagemig.core.system._archive import unless_damaged
from pagemig.live._state import open_state


class ObjectStatus(NamedTuple):
    """One object. Times are nanoseconds since 1970, or NO_TIME."""

    name: str
    host: str
    assumed: bool  # whether nothing has confirmed its position
    moved_at: int
    active_at: int
    replicas: int

    @property
    def hosts(self) -> list[str]:
        """The hosts that have a copy."""
        return self.host.split(SEPARATOR, self.replicas - 1)


class Status(NamedTuple):
    """What a state file says about the placement."""

    policy: str
    dry_run: bool
    shadow: bool
    hosts: list[str]
    drained: list[str]
    objects: list[ObjectStatus]


def read_status(path: Path) -> Status:
    """Read a state file of any released version. Raise `InputError` if it is missing or damaged."""
    header, arrays = open_state(path)
    with unless_damaged(path, "restore a backup"):
        hosts, objects = header["model"]["sites"], []
        replicas = header["model"].get("replication", {}).get("replicas", 1)
        positions = layout_names(hosts, all_layouts(len(hosts), replicas))
        if names := header["objects"]:
            columns = [arrays[f"object.{key}"] for key in ("host", "pinned", "moved_at", "active")]
            rows = zip(names, *(column.tolist() for column in columns), strict=True)
            objects = [
                ObjectStatus(name, positions[host], not pinned, moved_at, active_at, replicas)
                for name, host, pinned, moved_at, active_at in rows
            ]
        drained = [hosts[host] for host in header["drained"]]
        policy = header["policy"] or header["policy_class"]
        return Status(
            policy,
            header.get("dry_run", False),
            header.get("shadow", False),
            hosts,
            drained,
            objects,
        )
