"""What single names and cells say."""
