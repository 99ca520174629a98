"""From an operator to its leading vectors: DMRG and sparse diagonalisation. No solver names a model."""
