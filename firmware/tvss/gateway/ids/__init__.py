"""The ids inside programs' payloads: where they lie, and what stands in for them under each pseudonym."""
