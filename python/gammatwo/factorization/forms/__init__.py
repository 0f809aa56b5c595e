"""The state of the tuned factorization, and one step on it."""
