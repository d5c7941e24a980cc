"""One implicit step: its equations, and Newton's method."""
