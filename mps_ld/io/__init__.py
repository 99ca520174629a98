"""Files. Each one appears whole or not at all."""
