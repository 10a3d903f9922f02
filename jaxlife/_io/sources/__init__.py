"""Tables of named cells, from files and from memory."""
