"""Online and offline factorizations. Nothing here knows of data or privacy."""
