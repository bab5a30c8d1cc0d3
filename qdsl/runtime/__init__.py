"""Threads, clusters, progress and interruption."""
