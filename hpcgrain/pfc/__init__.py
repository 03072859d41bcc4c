"""The phase-field crystal model: its equations, initial states and time stepping."""
