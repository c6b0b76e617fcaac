"""The `drift` monitor: does a unit still behave as it did when healthy?"""
