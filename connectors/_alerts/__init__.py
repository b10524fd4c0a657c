"""Alertmanager's webhook in, and the receivers of alerts out."""
