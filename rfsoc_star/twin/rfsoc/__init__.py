"""Stand-ins for what PYNQ gives the board's drivers."""
