"""The distributions that states draw their readings from, one family a file."""
