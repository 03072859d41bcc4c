"""Timings, each against a baseline in the same run. Run them with nothing else running."""
