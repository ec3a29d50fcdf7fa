"""Changing the program, from its file or from the console."""
