"""Correlations in time, as sums of decaying modes: from the span of a few implicit steps, or from the matrix."""
