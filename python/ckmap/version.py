"""The version, which the Python and the C++ builds both read from here."""

__version__ = "0.1.0"
