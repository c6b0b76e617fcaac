"""The pages and pictures of the analyses: a module for each command that takes `--report`."""
