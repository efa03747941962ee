"""Fitting, tuning and the recommendation."""
