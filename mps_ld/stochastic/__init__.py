"""Random histories: population dynamics, and sampling from a solution."""
