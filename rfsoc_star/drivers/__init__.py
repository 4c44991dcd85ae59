"""Devices: the roles that they fill, and a folder for each family. No bench files."""
