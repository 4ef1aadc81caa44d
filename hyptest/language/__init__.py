"""Text to restrictions."""
