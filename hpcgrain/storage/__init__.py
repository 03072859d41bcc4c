"""The project's own files: results, checkpoints, settings, histories and locks."""
