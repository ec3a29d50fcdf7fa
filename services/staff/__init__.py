"""Staff: their accounts, sign-ins, second factor and limits."""
