"""The LibreVNA, through the SCPI server of LibreVNA-GUI."""

from rfsoc_star.drivers.librevna.reader import LibreVna

__all__ = ["LibreVna"]
