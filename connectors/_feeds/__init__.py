"""Posts come from feeds (`_fetching`), from exports and from requests, and `_markers` makes them reports."""
