"""What all four packages use: errors, array types, atomic files, and checked TOML and JSON."""
