"""What is known about the targets, as users and policies see it."""
