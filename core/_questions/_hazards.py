"""Moved."""

from .._models._hazards import Floats, Hazards, fit

__all__ = ["Floats", "Hazards", "fit"]
