"""From step to step: their lengths, their errors and when to stop."""
