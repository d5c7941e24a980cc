"""Run each from the clone, as in `python -m demos.gallery.laminate`."""
