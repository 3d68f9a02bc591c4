"""Exact answers for small matrices, straight from an array of floats.

In: one small matrix, or many of one shape, not yet checked. Out: their permanents or their chances.
A matrix is *settled* here only if its entries are valid, and neither overflow nor underflow can
have touched its answer. Any other gets NaN, and takes the usual road, which also names any fault.
"""
