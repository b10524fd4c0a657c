"""Alerts out: the rules that raise them, and the outbox that gets them to their receivers."""
