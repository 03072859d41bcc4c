"""Dislocations and strain, from the phases of the lattice's waves. docs/dislocations.md has the method."""
