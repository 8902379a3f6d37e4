"""A locational rate for every bus, and a residual."""
