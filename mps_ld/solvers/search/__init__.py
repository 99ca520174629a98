"""The search for the leading level among competing states: propose, race, combine, challenge."""
