"""The files, figures and animation of tracked grains."""
