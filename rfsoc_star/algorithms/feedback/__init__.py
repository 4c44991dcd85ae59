"""The mathematics of the closed loop: learn the real parts from readings, and choose codes."""
