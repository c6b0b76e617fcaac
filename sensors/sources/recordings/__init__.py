"""Sound and video files: decoding them, dating them, and reading a folder of them as one stream."""
