"""What training needs of a network: its settings, its weights, and what differs by kind."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_at_least, check_share, check_within
from pagemig.core.demand._batch import Batch
from pagemig.core.system._archive import with_prefix
from pagemig.forecast._base import State
from pagemig.forecast._rows import RowForecaster

if TYPE_CHECKING:  # torch takes seconds to import
    from pagemig.forecast.network._torch import Body

_RANGES = {
    "hidden": (4, 2048),
    "layers": (1, 16),
    "batch_size": (1, 4096),
    "window": (1, 1024),
    "members": (1, 32),
}


@dataclass
class Recipe(RowForecaster):
    """The arguments that `LSTM` describes, and their checks.

    The arrays of the first member are in `learned` under their own names, and those of any other
    with its number in front.
    """

    hidden: int = 64
    epochs: int = 24
    updates: int = 60
    patience: int = 10
    learning_rate: float = 0.01
    dropout: float = 0.2
    max_requests: int = 150_000
    device: str = "cpu"
    layers: int = 1
    batch_size: int = 32
    window: int = 32
    weight_decay: float = 0.3
    members: int = 1

    needs_sites: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("epochs", "updates", "patience", "max_requests", *_RANGES):
            value = getattr(self, name)
            if not isinstance(value, int) or value < 1:
                raise InputError(f"model.{name} must be a whole number from 1 up, not {value!r}")
        for name, (least, most) in _RANGES.items():
            check_within(f"model.{name}", getattr(self, name), least, most)
        check_within("model.weight_decay", self.weight_decay, 0, 100)
        check_share("model.learning_rate", self.learning_rate)
        check_at_least("model.dropout", self.dropout, 0)
        check_share("model.dropout", self.dropout or 0.5)

    def weights_of(self, member: int) -> dict[str, Array]:
        """Give the learned arrays among which a member finds its weights, by their own names."""
        return with_prefix(self.learned, f"{member}.") if member else self.learned

    def take_weights(self, members: list[dict[str, Array]]) -> None:
        """Make these the members' weights, and get ready to forecast with them."""
        for member, weights in enumerate(members):
            prefix = f"{member}." if member else ""
            self.learned |= {prefix + name: array for name, array in weights.items()}
        self.prepare()

    def _body(self, width: int) -> "Body":
        """Make an untrained body for so many features."""
        raise NotImplementedError

    def _load_members(self, members: list[dict[str, Array]]) -> None:
        """Get ready to run the members with these weights."""
        raise NotImplementedError

    def _new_memory(self) -> State:
        """Make what the members remember of an object."""
        raise NotImplementedError

    def _outputs(
        self, states: State, piece: Batch, rows: Array, at: Array, steps: Array
    ) -> list[Array]:
        """Take the `rows` of features in, and give each member's head outputs after those `at`."""
        raise NotImplementedError
