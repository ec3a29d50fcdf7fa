"""Member and reward lists. The command, the console and their previews all run this code."""
