"""What staff do to members and their points, under limits and approvals."""
