"""From a user's arguments or a registered id to an env. It may use the checker, as an optimal opponent does."""
