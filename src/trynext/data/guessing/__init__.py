"""What the columns of a table without flags seem to be. A guess is only ever offered, never used."""
