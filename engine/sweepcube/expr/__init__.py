"""The expression language: its graph, its parser and its algebra."""
