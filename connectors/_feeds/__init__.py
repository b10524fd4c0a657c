"""Posts, from feeds, from exports and from requests, and the markers in them."""
