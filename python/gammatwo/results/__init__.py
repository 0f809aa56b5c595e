"""Noisy rows, and all that is done with them once they are measured. It costs no privacy."""
