"""The virtual map, and how each method carries cells through it."""
