"""The readers of files and frames, which tables and the balancer share."""
