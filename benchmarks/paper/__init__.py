"""The studies of Rohrbeck, Costain and Frigessi, on our own surfaces."""
