"""Where data comes from: the contract of a source, exports, servers and recordings."""
