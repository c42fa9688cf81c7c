"""From any form of reading to a checked matrix, and the window that holds the latest."""
