"""The board, its switches and beamformer, and the bench that a TOML file wires from them."""
