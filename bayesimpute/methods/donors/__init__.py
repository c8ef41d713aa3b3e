"""Hot decks, and the matching that other methods share."""
