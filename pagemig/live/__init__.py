"""Decisions for live traffic."""

from pagemig.live._engine import Decision
from pagemig.live._placer import Placer

__all__ = ["Decision", "Placer"]
