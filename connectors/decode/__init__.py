"""From cells and payloads to readings, for files and messages alike."""
