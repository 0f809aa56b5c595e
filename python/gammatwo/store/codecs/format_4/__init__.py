"""Store format 4, which is the one written. Its keys and tags are literal, and may never change."""
