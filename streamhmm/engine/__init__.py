"""A model's learning state, what happens to it and when, and how it is saved."""
