"""A running base station or UE: radio, modem, MAC and outputs joined."""
