"""Pictures, figures and the report page."""
