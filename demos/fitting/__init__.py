"""How the packaged materials were fitted."""
