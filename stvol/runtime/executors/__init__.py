"""Sending work to other processes and machines."""
