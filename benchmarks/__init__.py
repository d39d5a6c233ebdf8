"""Benchmarks and Monte Carlo studies. Run `python -m benchmarks --help`."""
