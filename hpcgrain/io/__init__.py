"""Settings, result files and readers of users' data."""
