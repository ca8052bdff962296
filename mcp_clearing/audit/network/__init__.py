"""The rules on lines and branches."""
