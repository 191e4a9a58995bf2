"""From files to results: outputs, records, previews, and stacks that are restored piece by piece."""
