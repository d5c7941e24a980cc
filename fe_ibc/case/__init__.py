"""Case files: their schema, units and reading."""
