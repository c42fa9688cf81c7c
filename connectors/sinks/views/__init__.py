"""What the terminal, the report and the live page all say of a model, so that they agree."""
