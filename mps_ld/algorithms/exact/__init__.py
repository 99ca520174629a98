"""Sparse diagonalisation of small systems."""
