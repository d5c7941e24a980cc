"""Small studies, each of which draws one picture."""
