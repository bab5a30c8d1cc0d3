"""What people see of a fit: the summary, tables, plots and the report."""
