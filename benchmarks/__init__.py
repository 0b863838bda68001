"""Speed beside peers, and growth with size. ``make bench`` runs it all."""
