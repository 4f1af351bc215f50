"""Named sets of sites. Importing the registry loads no numerical code, so nothing is here."""
