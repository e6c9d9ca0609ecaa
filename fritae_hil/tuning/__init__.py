"""Pure numerics: conditioning, the fictitious-reference cost, limits and search."""
