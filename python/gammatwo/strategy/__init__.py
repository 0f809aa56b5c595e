"""What to measure for each query, and how to read answers from the noisy values.

Nothing here sees a true count, or can import the code that does.
"""
