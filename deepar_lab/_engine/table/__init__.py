"""The deep table, which sums exactly over the ways to match some columns.

In: the entries of those columns, and a weight for each row that is left over. Out: an order of the
rows that keeps the table narrow, and then its total, its terms' chances, or a `Table` to draw from.
"""
