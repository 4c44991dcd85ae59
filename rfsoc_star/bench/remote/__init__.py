"""The PC's side of a bench that an agent holds on another machine."""
