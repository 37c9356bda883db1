"""What `method: "auto"` does: one `plan` per problem type."""
