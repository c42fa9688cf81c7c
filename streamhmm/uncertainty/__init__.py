"""Standard errors, worked out on demand from a model and the counts behind it."""
