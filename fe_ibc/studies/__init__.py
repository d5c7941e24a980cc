"""What a user asks for: a run, a sweep, or a look at a case."""
