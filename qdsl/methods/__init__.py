"""The statistics, one file per idea. Responses, penalties and tuning rules combine freely."""
