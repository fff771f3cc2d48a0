"""Tables of curves, with a row for each class and state: reading them into curves, and writing curves as them."""
