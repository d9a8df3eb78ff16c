"""The table, the JSON, the page and the pictures that every result fills."""
