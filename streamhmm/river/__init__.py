"""The model behind river's other base classes."""
