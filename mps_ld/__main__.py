"""`python -m mps_ld` is the `mps-ld` command."""

from .cli import main

main()
