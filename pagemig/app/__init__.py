"""The commands, their settings, and MLflow."""

from pagemig.app._cli import main

__all__ = ["main"]
