"""Abaqus input files. meshio's reader knows neither assemblies, nor surfaces, nor most element types."""
