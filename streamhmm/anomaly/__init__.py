"""The anomaly score. docs/anomalies.md gives the method."""
