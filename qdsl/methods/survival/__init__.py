"""What follow-up adds to a fit: its row bounds, Kaplan-Meier, and the levels that it supports."""
