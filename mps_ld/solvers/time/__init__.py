"""Histories of finite length, by TDVP or exactly."""
