"""Decisions for live traffic."""

from pagemig.live._placer import Decision, Placer

__all__ = ["Decision", "Placer"]
