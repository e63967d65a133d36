"""Product-integration methods for Caputo equations."""
