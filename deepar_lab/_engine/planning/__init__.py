"""The choices that a method makes. They decide its time, and can't make a guarantee false.

In: one block, and what its trials are for. Out: an exact route, or a sampler with a forecast.
"""
