"""The parts of `scan`: its points, their schedule, its grid and its Dataset."""
