"""Files: run files, Touchstone, CSV and MATLAB."""
