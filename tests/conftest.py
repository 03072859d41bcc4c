"""Imports `helpers` before any test starts MPI, which would change the environment that it copies."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import helpers  # noqa: F401
