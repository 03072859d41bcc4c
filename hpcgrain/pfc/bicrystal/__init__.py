"""Symmetric tilt boundaries: their boxes, and relaxing them."""
