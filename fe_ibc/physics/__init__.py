"""The model's equations, point by point. They need NumPy alone."""
