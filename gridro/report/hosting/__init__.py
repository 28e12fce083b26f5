"""The summary and the page of a hosting study."""
