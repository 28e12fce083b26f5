"""The summary and the page of an exactness study."""
