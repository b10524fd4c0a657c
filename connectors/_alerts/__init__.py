"""Faults on `serve`: incidents, Alertmanager's webhook in, and alerts out."""
