"""One reader for tables as people and instruments save them."""
