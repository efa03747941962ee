"""A model's sites, hosts and copies, as plain values and arrays."""

from typing import Any

from pagemig.core._arrays import Array
from pagemig.core._layouts import Layouts, Replication
from pagemig.core._spaces import Hosts, Period, Plane, Sites, Space
from pagemig.core.system._archive import with_prefix


def pack_space(space: Space) -> tuple[dict[str, Any], dict[str, Array]]:
    """Take a space apart into entries of the manifest, and arrays."""
    if isinstance(space, Layouts):
        entries, arrays = pack_space(space.hosts)
        return entries | {"replication": space.replication._asdict()}, arrays
    if isinstance(space, Plane):
        return {"sites": None, "hosting": None}, {}
    tables, hosting = {"distances": space.distances, "coordinates": space.coordinates}, None
    if isinstance(space, Hosts):
        origins, period = space.origins, space.period and space.period._asdict()
        hosting = {"origins": origins.names, "move_overhead": space.overhead, "period": period}
        tables |= {
            "origins.distances": origins.distances,
            "origins.coordinates": origins.coordinates,
        }
        tables["serve"] = space.serve
    arrays = {name: table for name, table in tables.items() if table is not None}
    return {"sites": space.names, "hosting": hosting}, arrays


def unpack_space(manifest: dict[str, Any], arrays: dict[str, Array]) -> Space:
    """Put together what `pack_space` gave."""
    if manifest["sites"] is None:
        return Plane()
    hosts, replication = _unpack_hosts(manifest, arrays), manifest.get("replication")
    return hosts if replication is None else Layouts(hosts, Replication(**replication))


def _unpack_hosts(manifest: dict[str, Any], arrays: dict[str, Array]) -> Sites:
    def sites(names: list[str], tables: dict[str, Array]) -> Sites:
        return Sites(tables["distances"], names, coordinates=tables.get("coordinates"))

    hosts = sites(manifest["sites"], arrays)
    if (hosting := manifest.get("hosting")) is None:
        return hosts
    origins, period = sites(hosting["origins"], with_prefix(arrays, "origins.")), hosting["period"]
    period = period and Period(**period | {"seasons": tuple(period["seasons"])})
    return Hosts(hosts, origins, arrays["serve"], hosting["move_overhead"], period)
