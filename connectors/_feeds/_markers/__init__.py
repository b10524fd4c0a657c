"""From posts to reports: stories, links, quotes and hashtags. `_tracker` is the way in."""
