"""Inside the grains: the flow rule, hardening and the transport of density."""
