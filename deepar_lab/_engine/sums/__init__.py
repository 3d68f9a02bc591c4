"""Exact answers.

In: one block. Out: the routes that fit the memory, each with a forecast, and by one of them the
permanent as a float with an error bound or as an integer, or the chance of every entry.
"""
