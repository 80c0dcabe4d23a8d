"""Tables: reading them from files, and taking checked columns out of them."""
