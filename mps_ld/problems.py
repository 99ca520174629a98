"""The warnings that results can come with."""


class ConvergenceWarning(UserWarning):
    """A result came back with an error above the tolerance."""


class AncestryWarning(ConvergenceWarning):
    """Cloning's population descends from too few ancestors, so its error bar understates its bias."""
