"""How full the hosts were in each period of the test part, and how many objects moved at once."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array


class Usage(NamedTuple):
    """What one policy asked of the hosts."""

    loads: Array  # (periods, hosts) requests served
    slots: Array  # (periods, hosts) the sum of the sizes of the objects there
    moves: Array  # (periods,) made just before each


class FleetGrid(NamedTuple):
    """The test part as a table of periods by objects, where the periods are on the clock."""

    times: Array  # (periods,) their starts in nanoseconds
    volumes: Array  # (periods, objects) requests
    sizes: Array  # (objects,)
    starts: Array  # (objects,) the host of each before the first period
    hosts: int  # their number

    def usage(self, positions: Array) -> Usage:
        """Sum up a policy's `Rolling.positions`."""
        placed = positions.reshape(self.volumes.shape)
        loads, slots = np.empty((2, len(placed), self.hosts))
        for period, hosts in enumerate(placed):
            loads[period] = np.bincount(hosts, self.volumes[period], self.hosts)
            slots[period] = np.bincount(hosts, self.sizes, self.hosts)
        moves = np.count_nonzero(placed != np.vstack([self.starts, placed[:-1]]), axis=1)
        return Usage(loads, slots, moves)
