"""Factorizations over the periods of a table that grows."""
