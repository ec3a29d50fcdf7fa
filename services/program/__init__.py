"""The program: its settings, the copy that workers cache, and changes to it."""
