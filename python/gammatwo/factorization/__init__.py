"""Online factorizations, and their pacing. Nothing here knows of data or privacy."""
