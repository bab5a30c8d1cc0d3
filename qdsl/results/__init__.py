"""`Fit`, a thin face over inference, presentation and storage."""
