"""Errors against known answers. A busy machine does not change them."""
