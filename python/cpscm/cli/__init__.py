"""The cpscm command."""
