"""A checked part of DuckDB's SQL runs on public values, in a locked database."""
