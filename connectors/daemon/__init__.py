"""The loop from a source, through keyed models, to sinks."""
