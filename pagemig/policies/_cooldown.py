"""Keeping a least time between two moves of an object, whatever policy asks for them."""

import numpy as np

from pagemig.core._arrays import Array, kernel

NEVER_MOVED = np.iinfo(np.int64).min


@kernel
def cooled(
    wishes: Array, times: Array, cooldown: int, position: int, moved_at: int
) -> tuple[Array, int]:
    """Where the object is after each of the policy's `wishes`, and the time of its last move.

    The policy is not told: it goes on as if each wish came true, and the object catches up.
    """
    positions = np.empty_like(wishes)
    for t in range(len(wishes)):
        if wishes[t] != position and times[t] - cooldown >= moved_at:
            position, moved_at = wishes[t], times[t]
        positions[t] = position
    return positions, moved_at
