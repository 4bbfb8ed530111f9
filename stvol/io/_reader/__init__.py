"""The reader of price files. `reading.read` takes each file through these steps.

1. `sources` opens it, with `containers` for archives, workbooks and Parquet, or with `encoding`
   and `text` for delimited text, which gives a `grid` of cells.
2. `table` tells the header from the body.
3. `date_columns` finds the dates, and drops the rows that are no observations.
4. `arranging` makes a series of each asset. For that, `long_tables` finds the asset of each row,
   `values` and `numbers` parse the cells, and `roles` finds the asset and the field of each column
   from the `words` of the header. Where the header does not say, `guesses` turns to `bars` and
   `high_low`, which recognise open, high, low and close by their values.

`reading` then joins the files. `overrides` holds the user's options, and `series` makes returns or
ranges for the command line.
"""
