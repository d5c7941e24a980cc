"""Designed polycrystals: power diagrams with given sizes, layers and twins, and their cells."""
