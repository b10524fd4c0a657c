"""The engine running over time."""
