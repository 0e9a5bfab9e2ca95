"""Which gene a name means, of which species, and when it peaks in the cycle."""
