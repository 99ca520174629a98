"""The leading level: which starts are run, and what their results show together."""
