"""Kinds of row: what tells rows apart that share a time, and which are totals of others."""
