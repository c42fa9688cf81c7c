"""Measurements against rivals. Run each as `python -m benchmarks.NAME`."""
