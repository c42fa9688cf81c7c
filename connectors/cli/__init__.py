"""The streamhmm command."""
