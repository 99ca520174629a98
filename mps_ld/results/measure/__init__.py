"""Observables of a leading vector, whether it is held as an MPS or in full."""
