"""Making meshes: domains, the Voronoi mesher, duals and refinement."""
