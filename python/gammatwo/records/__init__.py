"""The schema, and reading records by it. Private tables and the balancer share both."""
