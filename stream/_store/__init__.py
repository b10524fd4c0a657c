"""The state folder: its format, its one writer, and the way back from it to an engine."""
