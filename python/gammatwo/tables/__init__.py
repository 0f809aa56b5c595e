"""Schemas, sources and private SQL on tables."""
