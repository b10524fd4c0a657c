"""From a list of feeds to their new posts."""
