"""What a run says on the terminal, whether a command or Python started it."""
