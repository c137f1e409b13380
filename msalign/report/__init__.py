"""From a result to one self-contained HTML page, or a summary for a notebook."""
