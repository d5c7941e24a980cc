"""The model inside other programs."""
