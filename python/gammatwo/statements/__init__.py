"""Prepared statements, which take a text through every stage, and their cache."""
