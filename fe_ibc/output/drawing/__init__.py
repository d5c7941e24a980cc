"""Pictures and the report, from results."""
