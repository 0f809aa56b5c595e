"""From the text of a statement to terms, and from their answers to its rows.

Nothing here sees the data, and the text is never passed on to a source.
"""
