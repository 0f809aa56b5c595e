"""Budgets, exact measurement, and private answers on top of a factorization."""
