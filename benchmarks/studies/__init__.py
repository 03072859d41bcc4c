"""Physics: the paper's coarsening study, and the energies of boundaries."""
