"""The reader of price files, in the order of its work.

`sources` opens a file through `containers`, or `encoding` and `text`, which give a `grid` of cells.
`table` finds the header, `timeline` the dates, `owners` and `firms` whose each row is, and `values`
the numbers. `roles` reads the header, and where that fails `guesses` asks `bars` and `span` what
the arithmetic shows. `arranging` makes a series of each asset, `reading` joins files, and `series`
makes returns.
"""
