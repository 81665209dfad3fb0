"""How a gradient becomes weights."""
