"""Users' fields, images and atom positions, and what can be worked out from them."""
