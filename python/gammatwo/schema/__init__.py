"""The schema, and how one value is read by it. Tables and the balancer share both."""
