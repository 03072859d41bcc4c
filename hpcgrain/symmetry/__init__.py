"""What a lattice's symmetry decides: how its density gives φ, and what φ says of its orientation."""
