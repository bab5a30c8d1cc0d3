"""Time, peak memory and accuracy of qdsl beside its peers."""
