"""The layouts of the Validation Network's matchup files."""
