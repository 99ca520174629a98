"""The public functions for one point. Each checks its arguments, runs a solver and warns."""
