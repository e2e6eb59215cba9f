"""From stored predictions to scores and a ranking. No algorithm runs here."""
