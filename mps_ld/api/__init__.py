"""The public functions, one a file. Each checks its arguments, runs a solver and warns."""
