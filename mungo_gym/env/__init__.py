"""The Gymnasium environments, and the reader of a user's wrappers around them."""
