"""The slotted simulator."""
