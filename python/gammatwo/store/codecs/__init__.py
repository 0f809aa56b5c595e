"""The stored formats. Every tag is a literal, so no class or field name is ever stored."""
