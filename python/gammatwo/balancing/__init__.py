"""Balanced assignments for vectors and records as they arrive."""
