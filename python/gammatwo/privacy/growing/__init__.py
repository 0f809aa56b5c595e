"""The mechanism of a table that grows, in which each period has the whole budget."""
