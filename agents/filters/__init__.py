"""Filters, which stand between a method's rows and the wire: their interface, and the bundled ones."""
