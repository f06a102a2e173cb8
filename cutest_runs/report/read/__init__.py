"""From results folders and other tools' files to one table."""
