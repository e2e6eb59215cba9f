"""What the algorithms for end of discharge under a varying load share."""
