"""The plant file: reading and checking it, and writing a first one."""
