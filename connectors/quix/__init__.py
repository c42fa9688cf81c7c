"""Many machines, on Quix Streams."""
