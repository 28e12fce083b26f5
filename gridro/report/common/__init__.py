"""What all reports share: words, pages and the drawing of a network."""
