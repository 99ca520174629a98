"""The models that ship with the package, by the name that files record."""

from .chains import AA, FA, East, Unconstrained
from .statement import Model

SHIPPED: dict[str, type[Model]] = {kind.__name__: kind for kind in (FA, East, AA, Unconstrained)}


def is_shipped(model: Model) -> bool:
    """Whether the model's name and parameters are enough to build it again."""
    return SHIPPED.get(type(model).__name__) is type(model)
