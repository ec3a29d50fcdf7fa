"""The program as it stands: its settings, its rules' terms, and the copy that workers cache."""
