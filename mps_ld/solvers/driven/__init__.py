"""DMRG without detailed balance: the left and the right vector side by side, in a gauge that makes them alike."""
