"""Histories of finite length, by MPS or exactly."""
