"""The paper's lazy algorithm, whose bound holds on any metric."""

from numpy.typing import ArrayLike

from pagemig.core._errors import check_share
from pagemig.policies._follow import Follow
from pagemig.policies._mismatch import window_steps


class Lazy(Follow):
    """Take the positions of the optimum for ŝ that moves only every εD requests."""

    def __init__(self, predicted: ArrayLike, eps: float = 0.2) -> None:
        super().__init__(predicted)
        self.eps = check_share("eps", eps, one_allowed=True)

    def _block(self) -> int:
        return window_steps(self.space, self.eps, self.D, self._predicted)
