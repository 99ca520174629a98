"""From rate tables to the tilted generator, as an MPO or a sparse matrix."""
