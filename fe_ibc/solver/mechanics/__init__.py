"""Where the stress comes from: elasticity or a host, and the loads."""
