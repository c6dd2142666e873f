"""The version, which the Python and the C++ builds both read from here."""

__version__ = "0.2.0"
