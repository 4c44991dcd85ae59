"""Builds the manual as a site, from docs/, the notebooks, the docstrings and the commands' help."""
