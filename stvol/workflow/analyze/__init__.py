"""`analyze`: which model each series of a panel calls for."""
