"""Pictures of grains in three dimensions."""
