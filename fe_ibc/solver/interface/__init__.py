"""The interface law at the points of a mesh."""
