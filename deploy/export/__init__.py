"""A model as a library or a project for the user's own build system."""
