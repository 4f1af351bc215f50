"""The static page that shows a ranking."""
