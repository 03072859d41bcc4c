"""A run folder's life: stepping, frames, checkpoints, stopping and resuming."""
