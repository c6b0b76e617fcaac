"""Mathematics on arrays, with no input or output."""

from estimators.errors import InputError

__all__ = ["InputError"]
