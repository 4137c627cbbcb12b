"""Orientational order and its defects on curved surfaces."""

__version__ = "0.1.0"
