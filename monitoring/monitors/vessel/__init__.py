"""The `vessel` monitor: leaks, coal flow and the quality of control, cycle by cycle."""
