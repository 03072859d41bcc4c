"""Free energies and their dynamics, and what follows from one alone: its crystals and its defaults."""
