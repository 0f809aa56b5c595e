"""Expressions on one row compile to lookup tables, scalars and conditions."""
