"""One DMRG run from one start: the step, the sweep, and what steers and stops them."""
