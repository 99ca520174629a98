"""What the pickles of earlier releases name."""

from ..problem.settings import Outcome, Progress, Settings, Stop, Vectors

__all__ = ["Outcome", "Progress", "Settings", "Stop", "Vectors"]
