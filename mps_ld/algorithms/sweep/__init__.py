"""The half sweep that DMRG and the shift-invert solve share, and its local eigensolver."""
