"""`backtest`: out-of-sample forecasts on moving windows, and their evaluation."""
