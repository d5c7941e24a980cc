"""What a run reports: tables, fields and pictures."""
