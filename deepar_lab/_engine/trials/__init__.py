"""Random trials and runs of the particle filter, on threads or on an executor.

In: a `Recipe` and a seed. Out: batches of weights in [0, 1] with mean per / U, and their matchings.
"""
