"""The layout of files, which tables and the balancer read alike."""
