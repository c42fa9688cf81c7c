"""The search for a good fit to the window."""
