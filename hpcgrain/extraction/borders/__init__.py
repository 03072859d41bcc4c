"""Moving the borders of subdomains to where one lattice stops fitting the density better than the other.

A watershed puts a border on a ridge of χ. That ridge is blurred, and a slip between two lattices turns φ too,
so the ridge misses the outline of a small grain. Read `moving.py`, then `misfits.py`.
"""
