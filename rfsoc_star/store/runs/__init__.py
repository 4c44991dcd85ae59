"""The run file: what it holds, its HDF5 layout and its journal."""
