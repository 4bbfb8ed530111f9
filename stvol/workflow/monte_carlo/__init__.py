"""`monte_carlo` and `power_curve`: studies of estimators and tests."""
