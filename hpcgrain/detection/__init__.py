"""A Sample → a Field: the lattice, the edges, cleaning and projection. Every guess lives here."""
