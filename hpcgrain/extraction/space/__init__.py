"""The kernels of the five stages in three dimensions. `pipeline.py` calls them like those of a plane."""
