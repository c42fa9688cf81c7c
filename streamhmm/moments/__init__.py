"""The estimator of Kontorovich, Nadler and Weiss."""
