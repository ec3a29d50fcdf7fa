"""Everything that reads across the whole program: reports, previews and exports."""
