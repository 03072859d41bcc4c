"""Serial statistics on the tables and maps of results."""
