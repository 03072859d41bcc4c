"""A run's life: starting, stepping, frames, checkpoints, stopping and resuming."""
