"""Where records go: files in several formats, metrics, and the report."""
