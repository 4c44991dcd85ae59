"""The RFSoC 4x2, on AMD's stock overlay or the project's wideband one."""
