"""The levels below the leading one, as MPS."""
