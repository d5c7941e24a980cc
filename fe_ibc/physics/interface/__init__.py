"""The interface law. The solver, the facet update and the UFL terms all take it from here.

conservation   G q = 0, and the mobility L that obeys it
enumeration    the same L as the paper's sum over reactions
alignment      L for reactions that depend on how the systems meet, and may leave a residual
content        the Burgers content that is held at an interface, and the debris that is left
forces         f, from that content and the stress
kinetics       q, from f
sliding        glide of the interface's own dislocations
implicit       no physics: one backward Euler step of forces and kinetics, at each point
"""
