"""Plain, slow twins of the fast code, and the cases on which both are compared."""
