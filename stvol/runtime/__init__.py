"""Kernels, compiler hooks, the disk cache and threads. Importing this package loads no JAX."""
