"""The settings of a recurrent network and of its training."""

from dataclasses import dataclass
from typing import ClassVar

from pagemig.core._errors import InputError, check_at_least, check_share
from pagemig.forecast._rows import RowForecaster


@dataclass
class Recipe(RowForecaster):
    """The arguments that `LSTM` describes, and their checks."""

    hidden: int = 64
    epochs: int = 24
    updates: int = 60
    patience: int = 10
    learning_rate: float = 0.01
    dropout: float = 0.2
    max_requests: int = 150_000
    device: str = "cpu"

    needs_sites: ClassVar[bool] = False
    _cell: ClassVar[str]

    def __post_init__(self) -> None:
        for name in ("hidden", "epochs", "updates", "patience", "max_requests"):
            value = getattr(self, name)
            if not isinstance(value, int) or value < 1:
                raise InputError(f"model.{name} must be a whole number from 1 up, not {value!r}")
        if not 4 <= self.hidden <= 2048:
            raise InputError(f"model.hidden must be from 4 to 2,048, not {self.hidden}")
        check_share("model.learning_rate", self.learning_rate)
        check_at_least("model.dropout", self.dropout, 0)
        check_share("model.dropout", self.dropout or 0.5)
