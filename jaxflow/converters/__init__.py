"""Models from other conventions and from other packages."""
