"""Programs over the algorithms and the search."""
