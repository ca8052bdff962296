"""Self-contained HTML reports, and their figures as PNG and PDF files."""
