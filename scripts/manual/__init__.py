"""What the manual's site is built with, beside MkDocs. mkdocs.yml names these modules."""
