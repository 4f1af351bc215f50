"""From the files that people bring to a `Site`. Formats, units and time zones end here.

A series passes through these stages, and a new file format only has to supply the first:

    file -> `Channel`s (`table`, `pvgis`, `green_button`) -> the chosen ones (`choice`)
         -> `Series` (`timeline`) -> gaps filled (`gaps`) -> the site's steps (`assemble`)
"""
