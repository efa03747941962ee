"""Spaces, schedules and the one function that prices a schedule."""
