"""How any observable is measured on the pieces of a scheme, and added up."""
