"""The balancer's stored formats. Every key is a literal, so no class or field name is stored."""
