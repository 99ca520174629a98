"""The leading level, by DMRG."""
