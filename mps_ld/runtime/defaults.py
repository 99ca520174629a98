"""Defaults that the functions and the command share. Importing them costs nothing."""

RTOL = 1e-8
ATOL = 1e-11
MAX_SWEEPS = 500
CLONES = 400
REPLICAS = 20
EVOLVE_RTOL = 1e-5
EVOLVE_ATOL = 1e-6
RELAXATION_RTOL = 1e-5
DISPERSION_RTOL = 1e-4
MOMENTA = 33  # on [0, π], at L = inf
