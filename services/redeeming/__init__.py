"""How members spend points: reservations, redemptions and preferences."""
