"""The constructions that are good for MDPs."""
