"""Warm-up, refinement, and the choice and revision of states."""
