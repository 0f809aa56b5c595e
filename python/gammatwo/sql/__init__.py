"""A statement is parsed, bound to a relation tree, rewritten, and lowered to linear queries.

Nothing here sees the data, and the text is never passed on to a source.
"""
