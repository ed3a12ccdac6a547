"""Getting started with one's own files: `setback inspect` and `setback init`."""
