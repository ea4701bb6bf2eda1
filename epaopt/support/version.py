"""Kept here, since the modules that state it lie below the package's own names."""

__version__ = "0.2.0"
