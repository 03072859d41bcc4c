"""Ranks, halos, reductions and failing together: the only code that imports MPI."""

from ..core.launch import hide_launcher, skip_networks, told_to_work_alone

if told_to_work_alone():  # MPI starts when a module of this package first imports it
    hide_launcher()
skip_networks()
