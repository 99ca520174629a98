"""The solvers: what they share, then one folder for each method. None names a model."""
