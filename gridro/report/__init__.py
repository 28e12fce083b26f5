"""Results for people to read: terminal text, figures and pages."""
