"""Expressions on one row, compiled to lookup tables, scalars and conditions."""
