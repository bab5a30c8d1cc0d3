"""The ways in: Python functions, command line, scripts, configs, files, scikit-learn."""
