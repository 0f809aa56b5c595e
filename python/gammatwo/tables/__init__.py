"""Private SQL on tables."""
