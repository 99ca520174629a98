"""The infinite chain: a window grows it from the middle, and its last cell, repeated, is the state."""
