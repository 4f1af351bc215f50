"""The `pvbess` command. Modules here import the rest only once a command runs."""
