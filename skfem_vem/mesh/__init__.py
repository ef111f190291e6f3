"""Polygonal meshes with straight or curved edges."""
