"""How members come by points."""
