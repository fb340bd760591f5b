"""A software-defined GNSS receiver. The public API is what each subpackage lists in `__all__`."""

__version__ = "0.1.0"
__all__ = ["__version__"]
