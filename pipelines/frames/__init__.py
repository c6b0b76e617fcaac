"""What `import plantwatch` gives: the job and the analyses on DataFrames."""
