"""The results of Yu, Ngan, Srolovitz and Han."""
