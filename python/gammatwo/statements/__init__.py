"""A prepared statement takes its text through every stage, and is kept in one cache."""
