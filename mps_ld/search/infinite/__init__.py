"""The search at L = inf."""
