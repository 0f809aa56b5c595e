"""Results are worked out from noisy estimates, which costs no privacy."""
