"""Answers to "why?" and "what next?", read from a live engine without changing it."""
