"""The front door for surveys."""
