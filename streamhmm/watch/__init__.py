"""The arithmetic of stays and events. docs/events.md gives the methods.

The records' fields are stored in checkpoints as they are, so they are part of that format.
"""
