"""The wire format: what requests may hold and what replies do hold."""
