"""The routes, by subject. docs/http.md describes them."""
