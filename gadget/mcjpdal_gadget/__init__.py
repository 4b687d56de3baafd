"""The scanner side of mcjpdal. `reconstruct` is the target of Gadgetron's `<execute>`."""

from .stream.gadgetron_package import reconstruct

__all__ = ["reconstruct"]
