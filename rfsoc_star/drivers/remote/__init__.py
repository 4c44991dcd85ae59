"""The link between a PC and the agent that holds its bench. It knows no role and no device."""
