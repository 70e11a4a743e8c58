"""The UEs as hardware: their processors, and the ledger of what they spend."""
