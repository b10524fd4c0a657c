"""Blogs and other feeds as a source: their links, quoted phrases and hashtags are the markers."""
