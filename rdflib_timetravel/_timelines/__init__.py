"""Timelines: fetching them from sources, in batches, into a bounded cache."""
