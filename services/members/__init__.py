"""Members: their profiles, cards, households and preferences, and how they are found."""
