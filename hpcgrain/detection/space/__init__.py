"""Working out what the user left open about a volume, or about atoms that fill one."""
