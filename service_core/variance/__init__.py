"""Controls and importance sampling: the same means with less noise. Sees no kind of product."""
