"""HTML pages: the report, its charts and the templates."""
