"""Result folders on disk. Every write is atomic, and nothing is pickled."""
