"""A hidden Markov model that learns from a stream."""
