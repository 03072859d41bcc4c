"""Following grains through frames."""
