"""Stage 4: typed tariffs and URDB records, laid out over a site's steps."""
