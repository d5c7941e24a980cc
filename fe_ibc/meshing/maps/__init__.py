"""From the points of an EBSD map to its grains and boundaries."""
