"""Baths: each is a pytree with an `init`/`step` pair."""
