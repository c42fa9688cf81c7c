"""Stays and events, from what `streamhmm.watch` finds."""
