"""Bases, and the stock and the fast way to assemble on them."""
