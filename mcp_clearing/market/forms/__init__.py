"""The forms in which analysts keep a case, and how each becomes the standard one."""
