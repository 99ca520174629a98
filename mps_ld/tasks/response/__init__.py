"""How ψ changes with s, from the leading states at a few nearby fields."""
