"""Infinite DMRG."""
