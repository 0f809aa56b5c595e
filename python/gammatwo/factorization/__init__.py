"""The online factorizations and their pacing know nothing of data or privacy."""
