"""The one recogniser of dates, for the columns of files and the labels of data in memory alike.

`text` reads dates that are written out, and `digits` those that are numbers. Both give `stamps`,
and give every reading where there are several. `recognise` applies them to a pandas index or
column. No other module knows what a date looks like.
"""
