"""The `limit` monitor: is a tag too high, too low or changing too quickly?"""
