"""The settings of a run: their meanings, checks and defaults."""
