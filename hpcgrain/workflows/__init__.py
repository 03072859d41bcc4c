"""Whole jobs: a run, a batch of extractions, a boundary sweep and the doctor."""
