"""The reader of price files, in the order of its work.

`sources` opens a file through `containers` or `text`, which give a `grid` of cells. `table` finds
the header, `timeline` the dates, `roles` and `owners` the assets, and `values` the numbers.
`arranging` makes a series of each asset, `reading` joins files, and `series` makes returns.
"""
