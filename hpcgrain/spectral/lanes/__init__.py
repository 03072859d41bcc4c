"""The fast engine: each lane of a SIMD vector is another line of the grid.

With real and imaginary parts in separate vectors, a butterfly is plain arithmetic with no shuffles. Read
`../vectors.py`, then `butterflies.py`, `lines.py`, `folding.py`, `passes.py` and `engine.py`.
`tiles.py` and `stack.py` say where the data lies between the passes, in two and in three dimensions.
"""
