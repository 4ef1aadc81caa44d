"""What the data say about a target under assumptions that have unknown quantities in them."""
