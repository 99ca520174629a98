"""The warnings that results can come with."""


class ConvergenceWarning(UserWarning):
    """A result came back with an error above the tolerance."""


class AncestryWarning(ConvergenceWarning):
    """A cloning run has too few ancestors, or too short a past, so its error bar understates its bias."""


class ModelWarning(UserWarning):
    """The model may not be the one meant: its sector is too wide, or its cap on the occupation matters."""
