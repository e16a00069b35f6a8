"""Models in files: TOML, SBML, and the plain data that run folders keep."""
