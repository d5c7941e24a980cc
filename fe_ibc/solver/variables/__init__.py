"""The state variables: each is declared once, and all else loops over the declarations."""
