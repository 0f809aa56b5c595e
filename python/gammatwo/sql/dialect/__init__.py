"""DuckDB's SQL: parsing it, and running a checked part of it on public values."""
