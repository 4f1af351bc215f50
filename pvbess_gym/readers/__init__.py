"""From the files that people bring to a `Site`. Formats, units and time zones end here.

A file passes the stages in this order, and a new format only has to supply the first:

    `formats` -> `tables` -> `series` -> `tariffs` -> `sites`

A stage imports only earlier ones, and `vocabulary`.
"""
