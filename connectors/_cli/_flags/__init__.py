"""The groups of flags that several commands share, or that add a part to `serve`.

A group for `serve` has `OPTIONS`, and `install(service, **values)`, which gets their values before the
service starts. Every group is imported for every `serve`, so it imports what is heavy only when asked to.
"""
