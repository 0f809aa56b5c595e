"""These factorizations run over the periods of a table that grows."""
