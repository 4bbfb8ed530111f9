"""Procedures built from many fits and tests."""
