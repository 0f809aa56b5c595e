"""From the text of a statement to linear queries on cells, and from their answers to rows.

Nothing here sees the data, and the text is never passed on to a source.
"""
