"""What `select=forward` finds, and how often it is wrong."""
