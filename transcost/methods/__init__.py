"""The charging methods, one module each. `registry` lists them."""
