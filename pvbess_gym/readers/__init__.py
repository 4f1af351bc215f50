"""From the files that people bring to a `Site`. Formats, units and time zones end here.

A series passes through these stages, and a new file format only has to supply the first:

    file -> `Channel`s (`table`, `pvgis`, `green_button`, `nem12`) -> the chosen ones (`choice`)
         -> a `Recording` -> a `Series` in time -> gaps filled (`gaps`) -> the steps (`assemble`)
"""
