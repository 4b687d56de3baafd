"""The scanner side of mcjpdal. `reconstruct` is the target of Gadgetron's `<execute>`."""

from .execute import reconstruct

__all__ = ["reconstruct"]
