"""Following a run: its means, fields, checkpoints and files."""
