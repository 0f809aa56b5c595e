"""What is kept on disk: the SQLite file and the archive."""
