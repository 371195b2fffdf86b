"""What is stored and loaded: folders, tables, summaries and checkpoints."""
