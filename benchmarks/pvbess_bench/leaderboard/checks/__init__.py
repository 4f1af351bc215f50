"""What `verify` does to an entry.

`replay` checks it against its own files. `rerun` runs its agent (`trials`, `playing`), on the
task and on `twins` of it, which `memorising` judges.
"""
