"""`backtest`: rolling forecasts, and how they fared."""
