"""Policies that ask about the clients. Each uses only what a plug-in can, so copy one to begin your own."""
