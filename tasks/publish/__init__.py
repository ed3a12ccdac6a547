"""What is written and shown: the manifest, the exports, the report and other pages."""
