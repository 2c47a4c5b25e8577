"""The native engine. It evaluates a query once, on rows that carry the intervals in which they hold."""
