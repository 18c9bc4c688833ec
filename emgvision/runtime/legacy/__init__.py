"""What only models with a card of version 2 need: their own profiles, and their way from columns to commands."""
