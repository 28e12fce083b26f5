"""Tables as people save them: the cells, their numbers and their headers."""
