"""The paper's lazy algorithm, whose bound holds on any metric."""

from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import check_share
from pagemig.core.demand._forms import demand_of
from pagemig.offline._solve import discrete_path
from pagemig.policies.paper._follow import Follow, SolvedPrediction


class Lazy(Follow):
    """Take the positions of the optimum for ŝ that moves only every εD requests.

    Args:
        predicted: ŝ, as for `Follow`.
        eps: ε, above 0 and at most 1. By periods, εD is rounded to whole periods.

    Raises:
        InputError: `eps` is out of its range.
    """

    def __init__(self, predicted: ArrayLike | SolvedPrediction, eps: float = 0.2) -> None:
        super().__init__(predicted)
        self.eps = check_share("eps", eps, one_allowed=True)

    def _plan(self) -> Array:
        block = demand_of(self.space, self._predicted).window(self.eps * self.D).steps
        if block == 1:
            return super()._plan()
        return discrete_path(self.space, self._predicted, self.D, self.position, block)
