"""What can be learnt before any summing.

In: `Entries`. Out: a matching, the blocks, the columns' scales and order, and the row factors.
"""
