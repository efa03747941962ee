"""Measurements for docs/performance.md and docs/results.md. `make bench` runs them all."""
