"""DMRG for a left and a right eigenvector, without detailed balance."""
